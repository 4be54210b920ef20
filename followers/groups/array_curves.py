"""The demand curves of many pairs: those as built on arrays, and the edited ones one by one."""

import casadi as ca
import numpy as np
from pyomo.core.base.var import VarData
from pyomo.core.expr.template_expr import GetItemExpression

from ...algebra.arrays import touched
from ...algebra.components import entries_of
from ...algebra.pyomo_types import Algebra, Block, Component
from ...algebra.sums import Reader
from ...algebra.tracing import ArrayExpression, edited, leaves_of, with_swaps
from ...models.arrays import Floats
from ...models.pairs import PairList, rows_of
from ...solvers.symbolic.instructions import on_arrays
from ...solvers.symbolic.translator import Translator
from ..network.demand_curves import DemandCurves, variables_beside


def variables_in_curves(block: Block) -> list[Component]:
    """What they read but their costs."""
    if not isinstance(made := block.trips_made, ArrayExpression):
        return variables_beside(entries_of(made), block.cost)
    leaves = (leaf for template in made.templates.values() for leaf in leaves_of(template))
    for_all = [leaf for leaf in leaves if not isinstance(leaf, GetItemExpression)]
    return variables_beside([*for_all, *(made[key] for key in edited(made))], block.cost)


def demand_curves_of(block: Block, cars: Floats) -> DemandCurves:
    if isinstance(block.trips_made, ArrayExpression):
        return _CurvesOnArrays(block, cars)
    made, costs, befores = (
        entries_of(component, block.follower.pairs)
        for component in (block.trips_made, block.cost, block.cost_before)
    )
    return DemandCurves(made, costs, befores, variables_in_curves(block), cars)


class _CurvesOnArrays(DemandCurves):
    def __init__(self, block: Block, cars: Floats) -> None:
        made, others = block.trips_made, variables_in_curves(block)
        self._label, self._keys, self._cars = made.name, made.pairs, cars
        self._rules = [
            (_Rule(block, made.templates[row], pairs, others), span)
            for row, (pairs, span) in rows_of(made.pairs).items()
        ]
        self.is_elastic = any(rule.is_elastic for rule, _ in self._rules)
        self.pivots, self.other_count = np.zeros(len(made), bool), len(others)
        for rule, span in self._rules:
            self.pivots[span] = rule.pivots
        self.before, self.given = np.ones(len(made)), np.empty(0)

        keys, befores = edited(made), touched(block.cost_before)
        self._places = [made.pairs.place(key) for key in keys]
        self._before_places = [made.pairs.place(entry.index()) for entry in befores]
        if keys:
            stated, costs = entries_of(made, keys), entries_of(block.cost, keys)
            self._edited = DemandCurves(stated, costs, befores, others, cars[self._places])
            self.is_elastic |= self._edited.is_elastic
            self.pivots[self._places] = self._edited.pivots

    def as_stated(self, cost: Floats, before: Floats, others: Floats) -> Floats:
        found = np.empty((2, len(cost)))
        for rule, span in self._rules:
            found[0, span], found[1, span] = rule(cost[span], before[span], others)
        found *= self._cars
        if places := self._places:
            found[:, places] = self._edited.as_stated(
                cost[places], before[self._before_places], others
            )
        return found

    def name(self, at: int) -> str:
        return f"{self._label}[{','.join(self._keys[at])}]"


class _Rule:
    """One group's curve as built. Beside the costs, it reads a number or two for each pair."""

    def __init__(
        self, block: Block, template: Algebra, pairs: PairList, others: list[Component]
    ) -> None:
        cost, before, read = VarData(), VarData(), Reader()
        swaps, data, self._columns = {}, [], []
        for leaf, source, places in read.operands(template, pairs):
            if places is None:
                continue
            if source is block.cost or source is block.cost_before:
                swaps[id(leaf)] = cost if source is block.cost else before
            else:
                data.append(swaps.setdefault(id(leaf), VarData()))
                self._columns.append(read.numbers(source)[places].copy())
        translate = Translator([cost, before, *data, *others])
        trips, symbols = ca.SX(translate(with_swaps(template, swaps))), translate.symbols
        self.is_elastic, self.pivots = (ca.depends_on(trips, symbols[at]) for at in (0, 1))
        both = ca.vertcat(trips, ca.gradient(trips, symbols[0]))
        self._function = ca.Function("curve", [symbols], [ca.densify(both)])

    def __call__(self, cost: Floats, before: Floats, others: Floats) -> list[Floats]:
        return on_arrays(self._function, [[cost, before, *self._columns, *others]])
