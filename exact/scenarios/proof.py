"""Where all decisions may differ by scenario, each scenario's own proof is a proof of the whole."""

import math
from typing import Any

from ...algebra.pyomo_types import Component
from ...algebra.record import record_of
from ...evaluation.log import Log
from ...evaluation.method import Found
from ...evaluation.scenario_parts import own_model, risk_of
from ...evaluation.task import Task
from ...formulations.scenarios.edits import has_its_objective
from ...solvers.running.budget import Budget
from ...solvers.shortcuts import Declined
from ..proof import Proof
from ..proofs import FirstProof
from ..verdict import conclude


class ByScenario(Proof):
    """Each risk rises with each scenario's objective, so their own best plans are best together."""

    name, reads_each_pair = "a proof for each scenario", False

    @classmethod
    def accepts(cls, task: Task) -> bool:
        whole = task.bilevel.model
        if record_of(whole).joined is None:
            return False
        return all(
            decision.variable.fixed for decision in record_of(next(whole.scenario.values())).shared
        )

    def __init__(self, task: Task, budget: Budget, log: Log) -> None:
        super().__init__(task, budget, log)
        whole = task.bilevel.model
        models = {s: own_model(whole, s) for s in whole.scenarios}
        if not has_its_objective(whole) or any(model is None for model in models.values()):
            raise Declined("an edit has changed the objective or tied the scenarios together")
        self.parts: dict[Component, FirstProof] = {}
        for scenario, model in models.items():
            part, own_budget = task.on(model, task.tolerance / 10), Budget()
            own_log = Log(part, own_budget, log.progress)
            self.parts[scenario] = FirstProof(part, own_budget, own_log, ByScenario)
        self.expected_work = sum(part.expected_work for part in self.parts.values())

    def run(self) -> Found:
        task, budget, log = self.task, self.budget, self.log
        whole, bounds = (self.task.bilevel.model, dict[Any, Any]())
        design = task.bilevel.design.current()
        places = {variable.name: at for at, variable in enumerate(task.bilevel.design.variables)}
        for done, (s, part) in enumerate(self.parts.items()):
            if budget.limit is not None:
                part.budget.allow(budget.seconds_left / (len(self.parts) - done))
            result = conclude(part.task, part.budget, part.log, part.run())
            log.evaluations += result.evaluations
            budget.was_stopped |= part.budget.was_stopped and budget.limit is not None
            if not result.is_feasible:
                bound = math.inf if result.status == "infeasible" else None
                return Found("exact", bound=bound, algorithm=self.name)
            bounds[s] = result.bound
            for variable in part.task.bilevel.design.variables:
                if (at := places.get(f"{whole.scenario[s].name}.{variable.name}")) is not None:
                    design[at] = variable.value
        risk = None if None in bounds.values() else risk_of(whole, bounds, design)
        bound = None if risk is None else task.bilevel.sign * risk
        # A regret of 0 is as exact as the objectives of which it is a difference.
        unit = (
            max(abs(bound or 0) for bound in bounds.values()) if hasattr(whole, "own_best") else 0.0
        )
        return Found("exact", [design], bound=bound, unit=unit, algorithm=self.name)
