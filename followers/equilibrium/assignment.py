"""Traffic assignment on a fixed network, three ways."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from ...models import limits
from ...models.arrays import Fields, Floats
from ...models.delay import BPR
from ...models.demand import Demand
from ...models.errors import InputError, unknown
from ...models.network import Network
from ...models.pairs import Pair, PairList
from ...solvers.kernel.curves import compile_curve
from ...solvers.kernel.links import priced_links
from ...solvers.kernel.router import MOST_ITERATIONS, Router, Tastes
from ...solvers.running import progress
from ...solvers.running.deadline import is_late

if TYPE_CHECKING:
    import pandas as pd

    from ..logit.equilibrium import Spread

DEFAULT_GAPS = {"fast": 1e-10, "ipopt": 1e-8, "frank-wolfe": 1e-4}
_MOST_FRANK_WOLFE_ITERATIONS = 20_000
# The charges of one class of drivers.
_FREE = np.zeros((1, 1))


@dataclass(frozen=True, eq=False)
class Assignment:
    """`beckmann` counts tolls and distance at their factors. `total_time` is time alone.

    Under `logit`, `beckmann` has that program's entropy too, and `iterations` are loadings.
    """

    method: str
    beckmann: float
    total_time: float
    relative_gap: float
    iterations: int
    seconds: float
    converged: bool
    warnings: list[str]
    network: Network = field(repr=False)
    flow: Floats = field(repr=False)
    link_time: Floats = field(repr=False)
    # Further figures, which stand in the JSON under their own names, and the same in words.
    figures: Fields = field(default_factory=dict, repr=False)
    notes: list[str] = field(default_factory=list, repr=False)
    is_synthetic: bool = field(default=False, repr=False)

    @property
    def links(self) -> "pd.DataFrame":
        links = self.network.link_table().assign(
            capacity=self.network.column("capacity"), flow=self.flow, time=self.link_time
        )
        return self.network.shown(links.assign(demand="synthetic") if self.is_synthetic else links)

    def __str__(self) -> str:
        return (
            f"Beckmann objective {self.beckmann:,.6f}, total time {self.total_time:,.2f}.\n"
            f"Relative gap {self.relative_gap:.2g}, after {self.iterations:,} iterations and "
            f"{self.seconds:.3g} s."
        ) + "".join(f"\n{note}" for note in self.notes)

    def to_dict(self) -> Fields:
        plain = {
            own_field.name: getattr(self, own_field.name)
            for own_field in fields(self)
            if own_field.repr
        }
        return {"format": 1} | plain | self.figures


def assign(
    network: Network,
    demand: Demand,
    method: str = "fast",
    gap: float | None = None,
    system_optimum: bool = False,
    most_iterations: int | None = None,
    threads: int = 1,
) -> Assignment:
    if method not in DEFAULT_GAPS:
        raise InputError(unknown("method", method, DEFAULT_GAPS))
    gap = DEFAULT_GAPS[method] if gap is None else gap
    if not 0 < gap < np.inf:
        raise InputError(f"`gap` must be above 0, not {gap}.")
    if demand.values_of_time and (system_optimum or method != "fast"):
        raise InputError("with `groups`, `assign` takes the method fast, and no system optimum.")
    if network.logit is not None and (system_optimum or method == "frank-wolfe"):
        raise InputError(
            "with `logit`, `assign` takes the method fast or ipopt, and no system optimum."
        )
    roads = (_Groups if demand.values_of_time else _Roads)(network, demand, system_optimum, threads)
    solve = {"fast": roads.by_paths, "ipopt": roads.by_ipopt, "frank-wolfe": roads.by_frank_wolfe}
    began = time.perf_counter()
    flow, reached, iterations = solve[method](gap, most_iterations)
    seconds = time.perf_counter() - began

    link_time, area = roads.curve.time_and_area(flow, roads.inputs)
    if not np.isfinite(reached + area.sum()):
        raise InputError("the link times overflow. Check the capacities, powers and trips.")
    warnings = [] if reached <= gap else [f"The gap stopped at {reached:.3g}, above {gap:.3g}."]
    beckmann = float(area.sum() + flow @ roads.surcharge + roads.beside_areas)
    figures = beckmann, roads.total_time(flow, link_time), float(reached), iterations, seconds
    solved = Assignment(method, *figures, not warnings, warnings, network, flow, link_time)
    roads.describe(solved)
    return solved


class _Roads:
    """Each method returns the link flows, the gap that it reached, and its iterations."""

    def __init__(
        self, network: Network, demand: Demand, system_optimum: bool, threads: int
    ) -> None:
        self.network, self.demand, self.system_optimum = network, demand, system_optimum
        self.router, self.beside_areas = self._router(threads), 0.0
        self.curve = compile_curve(BPR, system_optimum)
        self.inputs = np.column_stack([network.column(name) for name in BPR.inputs])
        self.surcharge = np.array([network.surcharge(link) for link in network.links])
        self.router.load_kernels(self.curve, self.inputs)

    def _router(self, threads: int) -> Router:
        return Router(self.network, self.demand.pairs, threads)

    def total_time(self, flow: Floats, link_time: Floats) -> float:
        return float(flow @ link_time)

    def describe(self, solved: Assignment) -> None:
        """Add any further figures."""

    def _by_logit(
        self,
        pairs: Sequence[Pair],
        groups: Any,
        trips: Floats,
        charges: Floats,
        gap: float,
        most: int | None,
        start: Floats | None = None,
    ) -> "Spread":
        """Its program has the entropy of the drivers' choices beside the areas and the tolls."""
        from ..logit.equilibrium import MOST_LOADINGS, NoSpread, spread
        from ..logit.loading import Layers

        assert self.network.logit is not None
        layers, roads = (
            Layers(self.network.routed, pairs, groups),
            (self.curve, self.inputs, self.surcharge, gap),
        )
        try:
            found = spread(
                layers, trips, roads, charges, self.network.logit, start, most or MOST_LOADINGS
            )
        except NoSpread as error:
            raise InputError(f"{error.args[0]}.") from error
        self.beside_areas = float(trips @ found.logsums - found.flow @ found.cost)
        return found

    def by_paths(self, gap: float, most: int | None) -> tuple[Floats, float, int]:
        if self.network.logit is not None:
            found = self._by_logit(self.demand.pairs, 0, self.demand.trips, _FREE, gap, most)
            return found.flow, found.gap, found.loadings
        roads = self.demand.trips, self.curve, self.inputs, self.surcharge
        flows = self.router.equilibrium(*roads, gap, most_iterations=most or MOST_ITERATIONS)
        return flows.flow, flows.gap, flows.iterations

    def by_frank_wolfe(self, gap: float, most: int | None) -> tuple[Floats, float, int]:
        """Step toward the all-or-nothing flows, as far as lowers the objective."""
        from scipy.optimize import brentq

        flow = self._loaded(np.zeros(len(self.surcharge)))
        iteration = 0
        while True:
            target = self._loaded(flow)
            reached = self._gap(flow, target)
            if (
                not reached > gap
                or iteration == (most or _MOST_FRANK_WOLFE_ITERATIONS)
                or is_late()
            ):
                return flow, reached, iteration
            if iteration % 100 == 99 or len(self.demand.pairs) > limits.MOST_LISTED_PAIRS:
                progress.step(f"iteration {iteration}, gap {reached:.1e} of {gap:.0e}")
            direction = target - flow

            def slope(step: float, flow: Floats = flow, direction: Floats = direction) -> float:
                return float(self._cost(flow + step * direction) @ direction)

            step = 1.0 if slope(1.0) <= 0 else brentq(slope, 0, 1) if slope(0.0) < 0 else 0.0
            flow, iteration = flow + step * direction, iteration + 1

    def by_ipopt(self, gap: float, most: int | None) -> tuple[Floats, float, int]:
        import pyomo.environ as pyo

        from ...algebra.terms import set_scale
        from ...solvers.nonlinear import NonlinearProgram
        from ..network.beckmann import add_beckmann
        from .block import add_equilibrium

        model = pyo.ConcreteModel()
        model.roads = pyo.Block()
        add_equilibrium(model.roads, self.network, self.demand)
        empty, roads = np.zeros(len(self.surcharge)), model.roads
        if is_logit := self.network.logit is not None:
            self._gap_of(empty)  # It refuses a θ that is too small.
        goal = (
            roads.follower.add_standalone(roads, None)
            if is_logit
            else add_beckmann(roads, self.system_optimum)
        )
        model.objective = pyo.Objective(expr=goal)
        set_scale(model.objective, float(self._cost(empty) @ self._loaded(empty)) / 1000)
        program, iterations = NonlinearProgram(model), 0
        best: tuple[Floats, float] | None = None
        # IPOPT's tolerance is not the gap, so it is tightened until the gap is reached.
        for tighter in (1e-3, 1e-5, 1e-7):
            options = {"tol": max(min(gap, 1e-6) * tighter, 1e-14), "acceptable_iter": 0}
            solution = program.solve(
                options | {"max_iter": (most or 1000) - iterations}, should_stop=is_late
            )
            iterations += solution.iterations
            flow = np.array([max(flow.value, 0.0) for flow in model.roads.flow.values()])
            # The gap means nothing for flows that do not carry the trips.
            if solution.outcome not in ("solved", "nearly"):
                break
            best = flow, self._gap_of(flow)
            if best[1] <= gap:
                break
        flow, reached = best or (flow, 1.0)
        return flow, reached, iterations

    def _cost(self, flow: Floats) -> Floats:
        return priced_links(self.curve.address, self.inputs, self.surcharge, flow).cost

    def _loaded(self, flow: Floats) -> Floats:
        return self.router.all_or_nothing(self.demand.trips, self._cost(flow))

    def _gap_of(self, flow: Floats) -> float:
        if self.network.logit is None:
            return self._gap(flow, self._loaded(flow))
        return self._by_logit(self.demand.pairs, 0, self.demand.trips, _FREE, np.inf, 1, flow).gap

    def _gap(self, flow: Floats, cheapest: Floats) -> float:
        cost = self._cost(flow)
        excess = float(cost @ (flow - cheapest))
        return abs(excess) / float(cost @ cheapest) if excess and cost @ cheapest else excess


class _Groups(_Roads):
    """Each pair stands once for each group that travels it."""

    def _router(self, threads: int) -> Router:
        demand = self.demand
        shares = np.array([*demand.shares.values()] or [np.ones(len(demand.pairs))])
        self._group, pair = np.nonzero(shares)
        self._trips = demand.trips[pair] * shares[self._group, pair]
        self._pairs = PairList.of(demand.pairs).only(pair)
        return Router(self.network, self._pairs, threads, self._group.tolist())

    def by_paths(self, gap: float, most: int | None) -> tuple[Floats, float, int]:
        values = np.array(list(self.demand.values_of_time.values()))
        tastes = Tastes(self.network.column("toll") / values[:, None])
        pce = np.array([self.demand.pce.get(group, 1.0) for group in self.demand.values_of_time])
        roads = self._trips * pce[self._group], self.curve, self.inputs, self.surcharge
        if self.network.logit is not None:
            found = self._by_logit(self._pairs, self._group, roads[0], tastes.charges, gap, most)
            own = (found.loading.flows(self._trips * (self._group == at)) for at in range(len(pce)))
            self._least, self._flows = found.mean_costs, np.array(list(own))
            return found.flow, found.gap, found.loadings
        flows = self.router.equilibrium(*roads, gap, None, most or MOST_ITERATIONS, tastes)
        assert flows.start is not None
        self._least, self._flows = flows.least, self.router.flows_by_group(flows.start, len(values))
        self.beside_areas = float((tastes.charges * self._flows).sum())
        self._flows /= pce[:, None]
        return flows.flow, flows.gap, flows.iterations

    def total_time(self, flow: Floats, link_time: Floats) -> float:
        return float((self._flows.sum(axis=0) if self.demand.pce else flow) @ link_time)

    def describe(self, solved: Assignment) -> None:
        tolls, values = self.network.column("toll"), self.demand.values_of_time
        trips, costs = (
            np.bincount(self._group, self._trips * factor) for factor in (1, self._least)
        )
        solved.figures["revenue"] = revenue = float(
            (self._flows @ tolls).sum() if self.demand.pce else tolls @ solved.flow
        )
        solved.figures["groups"] = [
            {
                "group": group,
                "value_of_time": value,
                "trips": float(trips[at]),
                "mean_cost": float(costs[at] / trips[at]),
                "mean_time": float(self._flows[at] @ solved.link_time / trips[at]),
                "mean_toll": float(self._flows[at] @ tolls / trips[at]),
                "value_of_time_unit": self.network.value_of_time_unit,
            }
            for at, (group, value) in enumerate(values.items())
        ]
        solved.notes.append(
            f"Revenue {revenue:,.2f}. A group's cost is time, with tolls at their worth to it."
        )
        if self.demand.pce:
            solved.notes.append(
                "Link flows are in cars, by each group's `pce`. Trips are vehicles."
            )
        if len(set(values.values())) < len(values) and self.network.logit is None:
            solved.warnings.append(
                "Groups with the same value of time can swap tolled and free routes, so their own "
                "time and tolls are not unique. Their costs are."
            )
