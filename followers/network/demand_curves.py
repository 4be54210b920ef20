"""Trips that respond to their own cost, and the equilibrium at which both settle."""

from collections.abc import Callable, Sequence

import casadi as ca
import numpy as np

from ...algebra.pyomo_types import Algebra, Component
from ...algebra.terms import nodes_of
from ...models.arrays import Floats
from ...models.errors import InputError
from ...solvers.kernel.router import Flows, Start
from ...solvers.symbolic.columns import as_symbols
from ...solvers.symbolic.compiled import Compiled, dependence
from ...solvers.symbolic.translator import Translator
from ..mixing import MOST_ROUNDS, Mixer
from ..response import NONE

# However cheap travel gets, a curve that pivots on today is followed only to this multiple.
MOST_GROWTH = 10.0
_MOST_TANGENTS = 100
# A flat part of a demand curve is drawn with this elasticity, through the cost that it has reached.
_NEARLY_FLAT = 1e-5

# From the most trips, each pair's cost of staying at home, and a start.
Assign = Callable[[Floats, Floats, Start | None], Flows]


def reads(algebra: Sequence[Algebra], component: Component) -> bool:
    nodes = nodes_of(algebra, briefly=True)
    return any(node.is_component_type() and node.parent_component() is component for node in nodes)


def variables_beside(algebra: Sequence[Algebra], costs: Component) -> list[Component]:
    """What the curves read but their costs: the design, or other followers' responses."""
    nodes = (node for node in nodes_of(algebra) if node.is_variable_type())
    return [node for node in nodes if node.parent_component() is not costs]


class DemandCurves:
    """`made` is algebra of each pair's own cost. `others` are the variables that it also reads."""

    def __init__(
        self,
        made: Sequence[Component],
        costs: Sequence[Component],
        befores: Sequence[Component],
        others: Sequence[Component],
        cars: Floats,
    ) -> None:
        """A vehicle of each pair counts as so many `cars`, and all trips here are in cars."""
        self._names, size = [entry.name for entry in made], len(made)
        translate = Translator([*costs, *befores, *others])
        trips = as_symbols(translate.each(list(made))) * ca.DM(cars)
        now, then = translate.symbols[:size, 0], translate.symbols[size : size + len(befores), 0]
        rows, columns = dependence(trips, now).nonzero()
        for at in rows[rows != columns][:1]:
            raise InputError(f"{self._names[at]} may read no cost but its own.")
        self.is_elastic, self.other_count = len(rows) > 0, len(others)
        # Which of them read today's cost.
        self.pivots = np.isin(np.arange(size), dependence(trips, then).nonzero()[0])
        self._curves = Compiled(
            translate.symbols, ca.vertcat(trips, ca.gradient(ca.sum1(trips), now))
        )
        # Today's costs, and while those are being found, the trips of the curves that pivot.
        self.before, self.given = np.ones(len(befores)), np.empty(0)

    def as_stated(self, cost: Floats, before: Floats, others: Floats) -> Floats:
        """A row of trips, and one of their slopes."""
        return self._curves(np.concatenate([cost, before, others])).reshape(2, -1)

    def name(self, at: int) -> str:
        return str(self._names[at])

    def __call__(self, cost: Floats, others: Floats) -> tuple[Floats, Floats]:
        """The trips at these costs, and their slopes."""
        made, slope = self.as_stated(cost, self.before, others)
        if len(self.given):
            return np.where(self.pivots, self.given, made), np.where(self.pivots, 0.0, slope)
        return made, slope

    def _fault(self, made: Floats) -> str:
        for at in np.flatnonzero(~((made >= -1e-9 * np.abs(made).max()) & (made < np.inf)))[:1]:
            return f"{self.name(at)} is {made[at]:g}. Keep it finite, and at least 0 by `largest`"
        return ""

    def _unmet(self, at: int) -> str:
        return f"{self.name(at)} could not be met. It must not rise with the cost"

    def around_today(
        self, assign: Assign, trips: Floats, gap: float, start: Start | None
    ) -> Flows | str:
        """For curves that pass through today's `trips`, and read nothing else."""
        nothing = np.empty(0)
        free = np.nan_to_num(self(0 * self.before, nothing)[0], nan=np.inf, posinf=np.inf)
        most = np.clip(free, trips, MOST_GROWTH * trips)
        return self._by_tangents(assign, nothing, self.before, trips, most, gap, start)

    def from_free_flow(self, assign: Assign, others: Floats, gap: float) -> Flows | str:
        """For any curves. No pair makes more trips than it would on empty roads."""
        empty = assign(np.zeros(len(self.pivots)), np.empty((0, 2)), None)
        if not empty.gap < NONE:
            return empty
        most = np.maximum(self(empty.least, others)[0], 0)
        return self._fault(most) or self._by_tangents(
            assign, others, empty.least, most, most, gap, None
        )

    def _by_tangents(
        self,
        assign: Assign,
        others: Floats,
        touch: Floats,
        trips: Floats,
        most: Floats,
        gap: float,
        start: Start | None,
    ) -> Flows | str:
        """Newton's method on the demand curves. A pair's step is halved when it turns back."""
        flattest = _NEARLY_FLAT * trips / np.where(touch > 0, touch, touch.max() or 1.0)
        is_fixed = (most == 0) | (
            (most == trips) & (self(1e6 * (touch + (touch == 0)), others)[0] == trips)
        )
        stride, last = np.ones(len(touch)), np.zeros(len(touch))
        for _ in range(_MOST_TANGENTS):
            made, slope = self(touch, others)
            slope = np.where(is_fixed, 0.0, np.where(slope < 0, slope, -flattest))
            rate = np.divide(-1, slope, out=np.zeros(len(slope)), where=slope < 0)
            staying = np.column_stack(
                [np.where(is_fixed, np.inf, touch - (most - made) * rate), rate]
            )
            flows = assign(most, staying, start)
            wanted, step = self(flows.least, others)[0], flows.least - touch
            tangent = np.clip(made + slope * step, 0, most)
            is_off = ~(np.abs(np.maximum(wanted, 0) - tangent) <= max(gap, 1e-11) * trips)
            if not flows.gap < NONE:
                return flows
            if not is_off.any():
                return self._fault(wanted) or flows
            stride = np.where(
                step * last < -0.25 * last**2, stride / 2, np.minimum(1.5 * stride, 1)
            )
            touch, last, start = touch + is_off * stride * step, step * is_off, flows.start
        return self._unmet(int(is_off.argmax()))

    def by_mixing(self, costs_of: Callable[[Floats], Floats], others: Floats, gap: float) -> str:
        """For a logit. The last trips that it was given are the answer, or this says why not."""
        cost = costs_of(np.zeros(len(self.pivots)))
        mix = Mixer(np.ones(len(cost)))
        for _ in range(MOST_ROUNDS):
            made = np.maximum(self(cost, others)[0], 0)
            if fault := self._fault(made):
                return fault
            wanted = self(met := costs_of(made), others)[0]
            if (miss := np.abs(np.maximum(wanted, 0) - made)).sum() <= max(gap, 1e-11) * made.sum():
                return self._fault(wanted)
            cost = mix(cost, met)
        return self._unmet(int(miss.argmax()))
