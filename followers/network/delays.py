"""Link costs inside a network follower's nonlinear conditions: their ranges and their equations."""

import math

import pyomo.environ as pyo
from pyomo.core.expr import DivisionExpression

from ...algebra.curves import poles_of
from ...algebra.pyomo_types import Algebra
from ...algebra.ranges import Range, bounds_of
from ...algebra.terms import is_constant, largest, smallest
from ...models.delay import (
    BPR,
    BPR_WITH_SIGNAL,
    STANDARD_CURVES,
    STRAIGHT_FROM,
    doherty_queue,
    doherty_wait,
)
from ..conditions import Form
from .flows import Routes


class FixedCosts:
    """Costs that no flow changes."""

    def __init__(self, routes: Routes) -> None:
        self.routes, self.block, self.follower = routes, routes.block, routes.block.follower
        self.links = [link for link in self.block.links if not routes.is_closed(link)]
        self.caveats: list[str] = []
        self.formulas: list[tuple[Algebra, Algebra]] = []

    def ranges(self) -> dict[str, Range]:
        ranges = {link: bounds_of(self.cost(link)) for link in self.links}
        return {link: (max(lower, 0.0), upper) for link, (lower, upper) in ranges.items()}

    def add_equations(self) -> None:
        """There are none."""

    def cost(self, link: str) -> Algebra:
        return self.follower.cost(self.block, link)


class Delays(FixedCosts):
    """link time = curve(flow), on the side of any pole where the flow starts."""

    def __init__(self, routes: Routes, form: Form) -> None:
        super().__init__(routes)
        self.form, self.total = form, sum(map(routes.most_trips, routes.usable))
        self._costs: dict[str, Algebra] = {}
        # Flow × cost, for the links that have a better form of it.
        self._totals: dict[str, Algebra] = {}

    def _time(self, link: str, flow: Algebra) -> Algebra:
        inputs = self.follower.curve_inputs(self.block, link)
        return self.block.curve.time(
            flow,
            *(pyo.value(argument) if is_constant(argument) else argument for argument in inputs),
        )

    def _poles(self, link: str, flow: Algebra) -> list[Algebra]:
        if self.block.curve in STANDARD_CURVES:
            return []
        return poles_of(self._time(link, flow), flow)

    def ranges(self) -> dict[str, Range]:
        """Up to a pole a curve never falls, so it lies between its ends."""
        flow = pyo.Var(bounds=(0, self.total))
        flow.construct()
        ranges = {}
        for link in self.links:
            surcharge = self.follower.surcharge(self.block, link)
            has_pole = any(
                low <= 0 <= high for low, high in map(bounds_of, self._poles(link, flow))
            )
            most = math.inf if has_pole else bounds_of(self._time(link, self.total) + surcharge)[1]
            ranges[link] = max(bounds_of(self._time(link, 0.0) + surcharge)[0], 0.0), most
        return ranges

    def add_equations(self) -> None:
        block = self.block
        block.delay = pyo.Constraint(block.links)
        block.delay_limits = pyo.ConstraintList()
        block.delay_terms = pyo.VarList(domain=pyo.NonNegativeReals)
        for link in block.links:
            if self.routes.is_closed(link):
                block.delay[link] = block.link_time[link] == 0
            elif self._is_at_a_signal(link):
                self._add_signal(link)
            elif not (self._may_close(link) and self._add_closable(link)):
                # A closed link has no flow, so its time is taken off without a product of the two.
                time = self._time(link, block.flow[link])
                unused = (1 - self.routes.open[link]) * self._time(link, 0.0)
                block.delay[link] = block.link_time[link] == time - unused
                self._keep_before_poles(link)

    def _may_close(self, link: str) -> bool:
        """Whether some design may leave the link with no finite time, as no capacity does."""
        if self.block.curve in STANDARD_CURVES:
            inputs = dict(
                zip(
                    self.block.curve.inputs,
                    self.follower.curve_inputs(self.block, link),
                    strict=True,
                )
            )
            sizes = [inputs.get(name, 1) for name in ("capacity", "green_share", "saturation_flow")]
            return any(bounds_of(size)[0] <= 0 for size in sizes)
        return not bounds_of(self._time(link, 0.0))[1] < math.inf

    def _is_at_a_signal(self, link: str) -> bool:
        is_signal = self.form.is_global and self.block.curve == BPR_WITH_SIGNAL
        is_open = is_signal and is_constant(self.routes.open[link]) and not self._may_close(link)
        return is_open and bounds_of(self.block.delay_weight[link])[0] > 0

    def _add_signal(self, link: str) -> None:
        """The curve's two parts get a variable each. Their ranges then keep clear of its pole."""
        block, flow = self.block, self.block.flow[link]
        *road, weight, cycle, green_share, saturation = (
            pyo.value(argument) if is_constant(argument) else argument
            for argument in self.follower.curve_inputs(block, link)
        )
        load, excess, share, length = (block.delay_terms.add() for _ in range(4))
        # As share × length = green, a fixed cycle keeps a signal's shares from all being large.
        stated = getattr(green_share, "expr", green_share)
        green, whole = stated.args if isinstance(stated, DivisionExpression) else (stated, 1)
        cycle = length if whole is getattr(cycle, "expr", None) else cycle
        length.bounds = bounds_of(whole)
        block.delay_limits.add(length == whole)
        share.bounds, load.bounds = bounds_of(green_share), (0, STRAIGHT_FROM)
        excess.setub(bounds_of(self.total / (share * saturation))[1])
        block.delay_limits.add(share * length == green)
        block.delay_limits.add(flow == (load + excess) * share * saturation)
        block.delay_limits.add(excess * (STRAIGHT_FROM - load) <= 0)
        steady = BPR.time(flow, *road) + weight * doherty_wait(cycle, share)
        queue = weight * doherty_queue(load, excess)
        block.delay[link] = block.link_time[link] == steady + queue / (share * saturation)
        # Where there is an excess the load is at its end, so each term is convex.
        at_end = weight * doherty_queue(STRAIGHT_FROM, excess)
        self._totals[link] = flow * (steady + self.follower.surcharge(block, link)) + (
            weight * (load * doherty_queue(load, 0) + STRAIGHT_FROM * doherty_queue(0, excess))
            + excess * at_end
        )
        ratio = flow / (green_share * saturation)
        parts = smallest([ratio, STRAIGHT_FROM]), largest([ratio - STRAIGHT_FROM, 0])
        self.formulas += zip(
            (load, excess, share, length), (*parts, green_share, whole), strict=True
        )

    def _add_closable(self, link: str) -> bool:
        """flow = load × capacity holds at no capacity too, where the time is then free to rise."""
        block = self.block
        inputs = self.follower.curve_inputs(block, link)
        is_stepwise = any(
            variable.is_integer() for variable in block.model().component_data_objects(pyo.Var)
        )
        if block.curve != BPR or not (self.form.is_global or is_stepwise):
            self.caveats.append(f"some design may leave {block.name}'s link {link} with no time")
            return False
        free_flow_time, capacity, b, power = (
            pyo.value(argument) if is_constant(argument) else argument for argument in inputs
        )
        load, time = block.delay_terms.add(), block.delay_terms.add()
        block.delay[link] = time == BPR.time(load, free_flow_time, 1, b, power)
        block.delay_limits.add(block.flow[link] == load * capacity)
        block.delay_limits.add(
            (block.link_time[link] - self.routes.open[link] * time) * capacity == 0
        )
        block.delay_limits.add(block.link_time[link] <= time)
        block.link_time[link].setlb(0)
        self._costs[link] = time + self.follower.surcharge(block, link)
        # A load at which the closed link costs more than any route serves as a start.
        start = pyo.Expr_if(capacity >= 1e-300, block.flow[link] / (capacity + 1e-300), 1e3)
        self.formulas += [(load, start), (time, BPR.time(load, free_flow_time, 1, b, power))]
        return True

    def of_all_flows(self) -> Algebra:
        """With the curve written out, so that a solver can see that flow × time is convex."""

        def cost(link: str) -> Algebra:
            if link in self._costs:
                return self._costs[link]
            time = self._time(link, self.block.flow[link])
            return time + self.follower.surcharge(self.block, link)

        return sum(
            self._totals.get(link, self.block.flow[link] * cost(link)) for link in self.links
        )

    def _keep_before_poles(self, link: str) -> None:
        flow = self.block.flow[link]
        held = flow.value, flow.fixed
        for pole in self._poles(link, flow):
            flow.fix(0)
            lower, upper = bounds_of(pole)
            flow.set_value(held[0], skip_validation=True)
            flow.fixed = held[1]
            if (lower >= 0 or upper <= 0) and not flow.fixed and lower != -upper:
                self.block.delay_limits.add(pole >= 0 if lower >= 0 else pole <= 0)

    def cost(self, link: str) -> Algebra:
        return self._costs[link] if link in self._costs else super().cost(link)
