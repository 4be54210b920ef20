"""The further solves behind the values of information and recourse, in a model over scenarios."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ...algebra.arrays import numbers_of
from ...algebra.components import copy_model
from ...algebra.declarations import set_do_nothing
from ...algebra.pyomo_types import ByIndex, Component, Index, Model
from ...algebra.record import record_of
from ...algebra.terms import misfixed
from ...evaluation.bilevel import Bilevel
from ...evaluation.design import DesignVariables, index_text
from ...evaluation.result import Result
from ...evaluation.scenario_parts import likeliest, own_model, risk_of
from ...formulations.fingerprint import fingerprint
from ...formulations.scenarios.edits import has_its_objective
from ...models.errors import InputError
from ...reports.summaries.summary import Resolve, Summary, in_words
from ...reports.summaries.values import Values
from ..searching import solve_plainly
from .building import hold_own_bests, over_scenarios

# A change under this share of a variable's largest entry is a solver's noise.
_NOISE = 1e-5


class ScenarioValues(Values):
    """`parts` has the plan's result in each scenario."""

    def __init__(
        self,
        whole: Model,
        result: Result,
        parts: ByIndex[Result],
        resolve: Resolve,
        summary: Summary,
    ) -> None:
        super().__init__(result, resolve, summary)
        self.whole, self.parts = whole, parts
        self.chance = {s: chance.value for s, chance in whole.probability.items()}

    def add(self) -> None:
        models = {s: own_model(self.whole, s) for s in self.chance}
        if not has_its_objective(self.whole) or any(model is None for model in models.values()):
            self.summary.warnings.append(
                "The scenarios' own best plans, and the values of information and recourse, are "
                "left out: an edit has changed the objective or tied the scenarios together."
            )
            return
        bests = {s: self.solve(model) for s, model in models.items()}
        for s, part in self.parts.items():
            # A search that proves nothing may end at a worse plan than the one in hand.
            if part.is_feasible and bests[s].status != "optimal":
                bests[s] = min(bests[s], part, key=self._rank)
        self._of_own_plans(models, bests)
        self._of_perfect_information(bests)
        self._of_stochastic_solution(models, bests)
        self._of_recourse(models)
        self.warn_if_unproven()

    def _rank(self, result: Result) -> float:
        return math.inf if result.objective is None else self.sign * result.objective

    def _of_own_plans(self, models: ByIndex[Model], bests: ByIndex[Result]) -> None:
        table = self.summary.tables["scenarios"]
        table["own_best"] = pd.Series([best.objective for best in bests.values()], dtype=float)
        table["shortfall"] = (table["objective"] - table["own_best"]).abs()
        if not all(best.is_feasible for best in bests.values()):
            return
        today: dict[tuple[str, str], float] = {}
        for model in models.values():
            design = DesignVariables(model)
            today |= _flat(design.describe(design.do_nothing))
        plans = {s: _flat(best.design) for s, best in bests.items()}
        sizes = {name: 0.0 for name, _ in today}
        for key, number in (item for plan in plans.values() for item in plan.items()):
            sizes[key[0]] = max(sizes[key[0]], abs(number))
        wanted = {
            key: sum(
                abs(plan.get(key, now) - now) > _NOISE * sizes[key[0]] for plan in plans.values()
            )
            for key, now in today.items()
        }
        self.summary.tables["own_plans"] = pd.DataFrame(
            [
                (*key, count, *(plan.get(key) for plan in plans.values()))
                for key, count in wanted.items()
                if count
            ],
            columns=["variable", "index", "wanted_by", *(f"in {s}" for s in plans)],
        ).sort_values("wanted_by", ascending=False, kind="stable", ignore_index=True)
        by_all = [
            f"{name}[{at}]" if at else name
            for (name, at), count in wanted.items()
            if count == len(plans)
        ]
        self.result.details["over_scenarios"]["wanted_by_all"] = by_all
        self.summary.headlines.append(
            f"Every scenario's own best plan changes {in_words(by_all)}."
            if by_all
            else "No change is in every scenario's own best plan."
        )

    def _of_perfect_information(self, bests: ByIndex[Result]) -> None:
        outcomes = {s: best.objective for s, best in bests.items() if best.objective is not None}
        is_known = len(outcomes) == len(bests)
        self.state_perfect_information(risk_of(self.whole, outcomes) if is_known else None)

    def _of_stochastic_solution(self, models: ByIndex[Model], bests: ByIndex[Result]) -> None:
        first = likeliest(self.chance)
        mean = _mean_model(models, self.chance)
        naive, basis = (
            (bests[first], f"the likeliest scenario ({first})")
            if mean is None
            else (self.solve(mean), "the mean of the data")
        )
        stuck = self._keeping(naive, first) if naive.is_feasible else None
        self.state_stochastic_solution(stuck, basis)

    def _keeping(self, naive: Result, scenario: Index) -> Result | None:
        """The whole model's best, with the shared decisions as in another plan."""
        copy, plan = copy_model(self.whole)[0], _flat(naive.design)
        hold_own_bests(copy)
        design = DesignVariables(copy)
        for variable, *_ in record_of(copy.scenario[scenario]).shared:
            # Else, once it is fixed, it would count as part of doing nothing.
            today = design.do_nothing[design.position[id(variable)]]
            set_do_nothing(variable.parent_component(), {variable.index(): today})
            number = plan[variable.parent_component().name, index_text(variable.index()) or ""]
            variable.fix(number, skip_validation=True)
            if misfixed(variable):
                return None
        joined = record_of(copy).joined
        return self.solve(copy) if joined and joined.recourse else solve_plainly(copy)

    def _of_recourse(self, models: ByIndex[Model]) -> None:
        joined, flexible = record_of(self.whole).joined, self.result.objective
        if joined is None or not joined.recourse or flexible is None:
            return
        level = self.whole.level.value if joined.risk == "cvar" else 0.0
        try:
            tied = over_scenarios(models, self.chance, risk=joined.risk, level=level)
        except InputError as error:
            self.leave_out("recourse", f"without it {str(error).removesuffix('.')}")
            return
        if joined.risk == "regret":
            tied.own_best.store_values(self.whole.own_best.extract_values())
        self.state_recourse(flexible, self.solve(tied).objective)


def _flat(design: Mapping[str, Any]) -> dict[tuple[str, str], float]:
    return {
        (name, index): number
        for name, own in design.items()
        for index, number in (own if isinstance(own, dict) else {"": own}).items()
    }


def _mean_model(models: ByIndex[Model], chance: ByIndex[float]) -> Model | None:
    """With each mutable Param at its mean. None if the scenarios differ in more than those."""
    copies = [copy_model(model)[0] for model in models.values()]
    for param in copies[0].component_objects(pyo.Param):
        if not param.mutable or param.local_name.endswith("_before"):
            continue
        own = [copy.find_component(param.name) for copy in copies]
        if not all(getattr(twin, "mutable", False) and set(twin) == set(param) for twin in own):
            return None
        figures = [_in_order_of(param, twin) for twin in own]
        if any(not np.array_equal(figure, figures[0], equal_nan=True) for figure in figures):
            mean = np.average(figures, axis=0, weights=list(chance.values()))
            for twin in own:
                twin.store_values(dict(zip(param, mean.tolist(), strict=True)), check=False)
    # To compile a model brings its derived figures up to date.
    return copies[0] if len({fingerprint(Bilevel(copy).model) for copy in copies}) == 1 else None


def _in_order_of(param: Component, other: Component) -> list[float]:
    figures = dict(zip(other, numbers_of(other).tolist(), strict=True))
    return [figures[index] for index in param]
