"""From a method's claims to a result: evaluate again, tightly, and say only what holds."""

import math
import platform
from collections.abc import Sequence
from functools import cache
from importlib import metadata

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from ...formulations.followers.follower import outputs_of
from ...models.arrays import Floats
from ...models.errors import examples
from ..evaluation.bilevel import Bilevel
from ..evaluation.design import index_text
from ..evaluation.evaluator import GAP, SEARCH_GAP, VALUE, VIOLATION, Evaluation
from ..evaluation.symbolic import Translator
from ..responders.responder import TIGHT_GAP, Response
from ..result import Result, Status, finite
from ..run import Found, Run
from ..running import interrupts

# IPOPT's value and the kernel's must agree this well for the design to count as its optimum.
_AGREEMENT = 1e-4
_LIBRARIES = (
    "equilane", "pyomo", "numpy", "numba", "casadi", "highspy", "pyscipopt", "cyipopt",
    "cyipopt-wheels",
)  # fmt: skip


def conclude(run: Run, found: Found) -> Result:
    """Also leaves the design and the responses to it in the Pyomo model."""
    bilevel = run.bilevel
    evaluations = [run.evaluator(design, TIGHT_GAP) for design in found.designs]
    best = min(evaluations, key=lambda evaluation: evaluation.rank, default=None)
    if best is not None and found.local_value is not None:
        # IPOPT's own point stands, unless another is better by more than noise.
        margin = run.tolerance * abs(best.score[VALUE])
        if evaluations[0].rank <= (best.score[VIOLATION], best.score[VALUE] + margin):
            best = evaluations[0]
    result = blank_result(run, found.method)
    result.warnings += found.warnings
    result.details = found.details
    if best is None or best.score[VIOLATION] > 0 or bilevel.broken_rules(best.design, best.bodies):
        result.status = "infeasible" if found.bound == math.inf else "no_solution"
        result.bound = None if found.bound is None else finite(bilevel.sign * found.bound)
        if best is not None:
            result.warnings.append(f"The nearest plan fails: {why_infeasible(bilevel, best)}.")
        return result

    fill_in(result, run, best)
    value = float(best.score[VALUE])
    bound = None if found.bound is None or best.score[GAP] > SEARCH_GAP else min(found.bound, value)
    if bound is not None and math.isfinite(bound):
        result.bound = bilevel.sign * bound + 0.0
        result.gap = (value - bound) / (abs(value) or 1.0)
    result.status = _status(result.gap, run.tolerance, found, best is evaluations[0], value)
    return result


def _status(
    gap: float | None, tolerance: float, found: Found, is_first: bool, value: float
) -> Status:
    if gap is not None and gap <= tolerance:
        return "optimal"
    claimed = found.local_value if is_first else None
    if claimed is not None and math.isclose(claimed, value, rel_tol=_AGREEMENT, abs_tol=1e-7):
        return "local_optimum"
    return "feasible"


def blank_result(run: Run, method: str) -> Result:
    sign, case = run.bilevel.sign, getattr(run.bilevel.model, "case", None)
    result = Result(
        problem="custom",
        method=method,
        status="no_solution",
        sense="minimize" if sign > 0 else "maximize",
        seconds=run.seconds,
        seed=run.seed,
        versions=_versions(),
        evaluations=run.evaluations,
        interrupted=interrupts.requested.is_set(),
        history=[(count, seconds, sign * value) for count, seconds, value in run.history],
    )
    if case is not None:
        result.problem, result.case = case.problem, case.name
        result.input_hashes = dict(case.hashes)
        result.parameters = case.parameters.model_dump(mode="json")
        result.warnings = list(case.warnings)
    if run.was_stopped and not result.interrupted:
        result.warnings.append(f"The search stopped at its time limit of {run.time_limit:g} s.")
    return result


def fill_in(result: Result, run: Run, evaluation: Evaluation) -> None:
    bilevel = run.bilevel
    result.objective = finite(bilevel.sign * evaluation.score[VALUE])
    result.design = bilevel.design.describe(evaluation.design)
    today = run.evaluator(bilevel.design.do_nothing, TIGHT_GAP)
    after = _metrics(bilevel, evaluation.design, evaluation.responses)
    before = _metrics(bilevel, today.design, today.responses)
    result.metrics = after | {f"{name}_before": figure for name, figure in before.items()}
    bilevel.store(evaluation.design, evaluation.responses)
    if SEARCH_GAP < evaluation.score[GAP] < np.inf:
        result.warnings.append(f"The equilibrium stopped at a gap of {evaluation.score[GAP]:.2g}.")


def why_infeasible(bilevel: Bilevel, evaluation: Evaluation) -> str:
    if evaluation.score[GAP] == np.inf:
        return "some trips have no route, or a link has a negative cost"
    broken = bilevel.broken_rules(evaluation.design, evaluation.bodies)
    return examples(broken, 4) if broken else f"{bilevel.goal.name} has no finite value"


def metric_expressions(model: pyo.Block) -> dict[str, pyo.Expression]:
    """The model's own Expressions, outside any block. An indexed one gives `name_index`."""
    return {
        component.local_name + ("" if index is None else f"_{index_text(index)}"): expression
        for component in model.component_objects(pyo.Expression, descend_into=False)
        for index, expression in component.items()
    }


def _metrics(
    bilevel: Bilevel, design: Floats, responses: Sequence[Response]
) -> dict[str, float | None]:
    known = dict(zip(map(id, bilevel.design.variables), design.tolist(), strict=True))
    fresh = iter(responses)
    for block, _, before, reads in bilevel.followers:
        outputs = (next(fresh) if reads.any() else before).outputs.tolist()
        known |= zip(map(id, outputs_of(block)), outputs, strict=True)
    evaluate = Translator([], known)
    with PauseGC():
        return {
            name: finite(evaluate(it, it)) for name, it in metric_expressions(bilevel.model).items()
        }


@cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _LIBRARIES:
        for installed in metadata.distributions(name=name):
            versions[name] = installed.version
    return versions
