"""Where all decisions may differ by scenario, each scenario's own proof is a proof of the whole."""

import math
from typing import Any

from ..formulations.algebra.record import record_of
from ..formulations.scenario_edits import has_its_objective
from ..heuristics.settings import GASettings
from ..solvers.exact.verdict import conclude
from ..solvers.run import Found, Run
from ..solvers.shortcuts import Declined
from .proofs import Proof, listing_work
from .scenario_parts import own_model, risk_of


class ByScenario(Proof):
    """Each risk rises with each scenario's objective, so their own best plans are best together."""

    name, reads_each_pair = "a proof for each scenario", False

    @classmethod
    def is_meant_for(cls, run: Run) -> bool:
        whole = run.bilevel.model
        if record_of(whole).joined is None:
            return False
        return all(it.variable.fixed for it in record_of(next(whole.scenario.values())).shared)

    def __init__(self, run: Run) -> None:
        from .proving import first_proof
        from .solving import start_run

        super().__init__(run)
        whole = run.bilevel.model
        models = {s: own_model(whole, s) for s in whole.scenarios}
        if not has_its_objective(whole) or any(it is None for it in models.values()):
            raise Declined("an edit has changed the objective or tied the scenarios together")
        self.parts = {
            s: start_run(it, run.seed, None, run.tolerance / 10, run.progress)
            for s, it in models.items()
        }
        self.expected_work = 0.0
        for part in self.parts.values():
            part.workers, part.options, proof = run.workers, run.options, first_proof(part)
            self.expected_work += listing_work(part) if proof is None else proof.expected_work

    def prove(self, ga: GASettings) -> Found:
        from .proving import exact

        run, whole, bounds = self.run, self.run.bilevel.model, dict[Any, Any]()
        design = run.bilevel.design.current()
        places = {it.name: at for at, it in enumerate(run.bilevel.design.variables)}
        for done, (s, part) in enumerate(self.parts.items()):
            if run.time_limit is not None:
                part.time_limit = part.seconds + max(run.seconds_left, 0) / (len(self.parts) - done)
            result = conclude(part, exact(part, ga))
            run.evaluations += result.evaluations
            run.was_stopped |= part.was_stopped and run.time_limit is not None
            if not result.is_feasible:
                bound = math.inf if result.status == "infeasible" else None
                return Found("exact", bound=bound, algorithm=self.name)
            bounds[s] = result.bound
            for variable in part.bilevel.design.variables:
                if (at := places.get(f"{whole.scenario[s].name}.{variable.name}")) is not None:
                    design[at] = variable.value
        risk = None if None in bounds.values() else risk_of(whole, bounds, design)
        bound = None if risk is None else run.bilevel.sign * risk
        # A regret of 0 is as exact as the objectives of which it is a difference.
        unit = max(abs(it or 0) for it in bounds.values()) if hasattr(whole, "own_best") else 0.0
        return Found("exact", [design], bound=bound, unit=unit, algorithm=self.name)
