"""The further solves behind the values of information and recourse, in a `toll-road` model."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

import pyomo.environ as pyo

from ...algebra.components import copy_model
from ...algebra.pyomo_types import Algebra, Index, Model
from ...algebra.terms import is_number, nodes_of, weighted_terms
from ...evaluation.bilevel import Bilevel
from ...evaluation.result import Result
from ...followers.follower import followers, leaders_own
from .summary import Resolve, Summary
from .values import Values


def add_values(model: Model, result: Result, resolve: Resolve, summary: Summary) -> None:
    bilevel = Bilevel(model)
    expected = sum(model.probability[s] * model.profit[s] for s in model.scenarios)
    if _terms(bilevel.goal.expr, -bilevel.sign) != _terms(expected, 1.0):
        summary.warnings.append(
            "The values of recourse and information are left out: they are differences in "
            "expected profit, which is no longer the objective."
        )
        return
    values = _TollValues(model, result, resolve, summary)
    values.of_recourse()
    own = {id(variable) for variable in (model.capacity, *model.expansion.values())}
    added = [
        variable.name
        for variable in bilevel.design.variables
        if id(variable) not in own and not variable.fixed
    ]
    if added:
        values.leave_out(
            "the stochastic solution and of perfect information",
            f"it is not known whether {added[0]} is chosen now or later",
        )
    else:
        values.of_stochastic_solution()
        values.of_perfect_information(bilevel)
    values.warn_if_unproven()


def _terms(expression: Algebra, sign: float) -> dict[int, str]:
    weights: dict[int, float] = defaultdict(float)
    for weight, term in weighted_terms(expression, sign):
        weights[0 if is_number(term) else id(term)] += weight * (term if is_number(term) else 1)
    return {key: f"{weight:.10g}" for key, weight in weights.items() if weight}


class _TollValues(Values):
    def __init__(self, model: Model, result: Result, resolve: Resolve, summary: Summary) -> None:
        super().__init__(result, resolve, summary)
        self.model = model
        self.chance = {s: pyo.value(model.probability[s]) for s in model.scenarios}

    def _variant(self, change: Callable[[Model], object]) -> Result:
        change(clone := copy_model(self.model)[0])
        return self.solve(clone)

    def of_recourse(self) -> None:
        model, expansions = self.model, self.model.expansion.values()
        if any(
            expansion.value if expansion.fixed else (expansion.lb or 0) > 0
            for expansion in expansions
        ):
            self.leave_out("recourse", "the model demands an expansion")
            return
        is_rigid = not pyo.value(model.recourse) and all(
            expansion.fixed or expansion.ub == 0 for expansion in expansions
        )
        flexible = self.result
        if not pyo.value(model.recourse):
            flexible = self._variant(lambda clone: clone.recourse.set_value(1))
        rigid = (self.result if is_rigid else self._variant(_forbid_expansion)).objective
        share = self.state_recourse(flexible.objective, rigid)
        if rigid is None or flexible.objective is None:
            return
        if -self.sign * rigid > 1e-6 * max(abs(flexible.objective), 1):
            self.summary.sentence += (
                f" The option to expand adds {share:.2%} to the project's value."
            )
        else:
            self.summary.metrics["value_of_recourse"] = None
            self.summary.warnings.append(
                "The value of recourse is undefined: without recourse there is no profit."
            )

    def of_stochastic_solution(self) -> None:
        mean = sum(chance * pyo.value(self.model.demand[s]) for s, chance in self.chance.items())
        naive = self._variant(lambda clone: clone.demand.store_values(mean)).design.get("capacity")
        stuck = None
        if naive is not None:
            naive = min(naive, self.model.capacity.ub or naive)
            stuck = self._variant(lambda clone: clone.capacity.fix(naive))
        self.state_stochastic_solution(stuck, "the mean demand")

    def of_perfect_information(self, bilevel: Bilevel) -> None:
        model = self.model
        rows = [
            (row.owner, row.owner.expr if row.owner.ctype is pyo.Constraint else None)
            for row in bilevel.rows
        ]
        for owner, algebra in (*rows, *((profit, profit) for profit in model.profit.values())):
            if algebra is None or len(_scenarios_in(model, algebra)) > 1:
                self.leave_out("perfect information", f"{owner.name} ties the scenarios together")
                return
        foreseen = [
            (chance, self._variant(partial(_foresee, s)).objective)
            for s, chance in self.chance.items()
            if chance
        ]
        terms = [chance * outcome for chance, outcome in foreseen if outcome is not None]
        self.state_perfect_information(sum(terms) if len(terms) == len(foreseen) else None)


def _forbid_expansion(model: Model) -> None:
    model.recourse.set_value(0)
    for expansion in model.expansion.values():
        expansion.setub(0)


def _foresee(scenario: str, model: Model) -> None:
    """The other scenarios will not happen, so their constraints do not bind."""
    model.probability.store_values({s: float(s == scenario) for s in model.scenarios})
    for row in list(leaders_own(model, pyo.Constraint, followers(model))):
        if _scenarios_in(model, row.expr) - {scenario}:
            row.deactivate()


def _scenarios_in(model: Model, algebra: Algebra) -> set[Index]:
    found = set()
    for node in nodes_of([algebra]):
        component = node.parent_component() if node.is_component_type() else None
        block = None if component is None else node.parent_block()
        if component is model.probability:
            return set(model.scenarios)
        if component is model.demand:
            found.add(node.index())
        elif component is model.expansion:
            found.add(node.index()[0])
        elif block is not None and block.parent_component() is model.component("roads"):
            found.add(block.index()[0])
    return found
