"""What flexibility and information are worth in a `toll-road` plan, from further solves.

Each is a solve of the model as edited. A figure that an edit robs of its meaning is left out.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import pyomo.environ as pyo

from ...formulations.algebra.components import Model, copy_model
from ...formulations.algebra.terms import is_number, nodes_of, weighted_terms
from ...formulations.followers.follower import followers, leaders_own
from ...models.delay import Algebra
from ...solvers.evaluation.bilevel import Bilevel
from ...solvers.result import Result
from .summary import Resolve, Summary


def add_values(model: Model, result: Result, resolve: Resolve, summary: Summary) -> None:
    bilevel = Bilevel(model)
    expected = sum(model.probability[s] * model.profit[s] for s in model.scenarios)
    if _terms(bilevel.goal.expr, -bilevel.sign) != _terms(expected, 1.0):
        summary.warnings.append(
            "The values of recourse and information are left out: they are differences in "
            "expected profit, which is no longer the objective."
        )
        return
    values = _Values(model, result, resolve, summary, bilevel.sign)
    values.of_recourse()
    own = {id(it) for it in (model.capacity, *model.expansion.values())}
    added = [it.name for it in bilevel.design.variables if id(it) not in own and not it.fixed]
    if added:
        values.leave_out(
            "the stochastic solution and of perfect information",
            f"it is not known whether {added[0]} is chosen now or later",
        )
    else:
        values.of_stochastic_solution()
        values.of_perfect_information(bilevel)
    if any(it.status in ("feasible", "no_solution") for it in values.solved):
        summary.warnings.append(
            "The values of recourse and information are differences between the best plans "
            "found, which are not proven optimal."
        )


def _terms(expression: Algebra, sign: float) -> dict[int, str]:
    weights: dict[int, float] = defaultdict(float)
    for weight, term in weighted_terms(expression, sign):
        weights[0 if is_number(term) else id(term)] += weight * (term if is_number(term) else 1)
    return {key: f"{weight:.10g}" for key, weight in weights.items() if weight}


class _Values:
    def __init__(
        self, model: Model, result: Result, resolve: Resolve, summary: Summary, sign: float
    ) -> None:
        self.model, self.result, self.resolve, self.summary = model, result, resolve, summary
        self.chance = {s: pyo.value(model.probability[s]) for s in model.scenarios}
        self.solved: list[Result] = []
        self.sign = sign

    def _variant(self, change: Callable[[Model], object]) -> Result:
        clone = copy_model(self.model)[0]
        change(clone)
        self.solved.append(self.resolve(clone))
        return self.solved[-1]

    def _profit(self, result: Result) -> float | None:
        return None if result.objective is None else -self.sign * result.objective

    def leave_out(self, what: str, why: str) -> None:
        self.summary.warnings.append(f"The value of {what} is left out: {why}.")

    def of_recourse(self) -> None:
        model, expansions = self.model, self.model.expansion.values()
        if any(it.value if it.fixed else (it.lb or 0) > 0 for it in expansions):
            self.leave_out("recourse", "the model demands an expansion")
            return
        is_rigid = not pyo.value(model.recourse) and all(
            it.fixed or it.ub == 0 for it in expansions
        )
        is_flexible = bool(pyo.value(model.recourse))
        flexible = self._profit(
            self.result if is_flexible else self._variant(lambda m: m.recourse.set_value(1))
        )
        rigid = self._profit(self.result if is_rigid else self._variant(_forbid_expansion))
        gain = None
        if flexible is None or rigid is None:
            self.leave_out("recourse", "no plan was found without it")
        elif rigid > 1e-6 * max(abs(flexible), 1):
            gain = flexible / rigid - 1
            self.summary.sentence += (
                f" The option to expand adds {gain:.2%} to the project's value."
            )
        else:
            self.summary.warnings.append(
                "The value of recourse is undefined: without recourse there is no profit."
            )
        self.summary.metrics |= {
            "z_recourse": flexible,
            "z_no_recourse": rigid,
            "value_of_recourse": gain,
        }

    def of_stochastic_solution(self) -> None:
        mean = sum(chance * pyo.value(self.model.demand[s]) for s, chance in self.chance.items())
        naive = self._variant(lambda m: m.demand.store_values(mean)).design.get("capacity")
        stuck = None
        if naive is not None:
            naive = min(naive, self.model.capacity.ub or naive)
            stuck = self._profit(self._variant(lambda m: m.capacity.fix(naive)))
        if stuck is None:
            self.leave_out(
                "the stochastic solution", "no plan for the mean demand meets the constraints"
            )
        self.summary.metrics["value_of_stochastic_solution"] = _less(
            self._profit(self.result), stuck
        )

    def of_perfect_information(self, bilevel: Bilevel) -> None:
        model = self.model
        rows = [
            (row.owner, row.owner.expr if row.owner.ctype is pyo.Constraint else None)
            for row in bilevel.rows
        ]
        for owner, algebra in (*rows, *((it, it) for it in model.profit.values())):
            if algebra is None or len(_scenarios_in(model, algebra)) > 1:
                self.leave_out("perfect information", f"{owner.name} ties the scenarios together")
                return
        foreseen = {
            s: self._profit(self._variant(partial(_foresee, s)))
            for s, chance in self.chance.items()
            if chance
        }
        is_known = None not in foreseen.values()
        perfect = (
            sum(self.chance[s] * (it or 0.0) for s, it in foreseen.items()) if is_known else None
        )
        self.summary.metrics["value_of_perfect_information"] = _less(
            perfect, self._profit(self.result)
        )


def _less(better: float | None, worse: float | None) -> float | None:
    return None if better is None or worse is None else better - worse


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


def _scenarios_in(model: Model, algebra: Algebra) -> set[Any]:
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
