"""A proof by SCIP on the exact single-level form, with a check of each claim that it makes."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np
from pyomo.common.collections import ComponentMap

from ...models.arrays import Floats
from ...models.errors import SolverError
from ..backends.programs import Answer
from ..backends.scip import Scip, Unreadable
from ..backends.single_level import NoSingleLevel, SingleLevel
from ..evaluation.evaluator import GAP, VALUE, VIOLATION, Evaluation
from ..evaluation.scoring import Incumbents
from ..responders.responder import TIGHT_GAP, UNKNOWN
from ..run import Found, Run

# SCIP's tolerances are absolute, so it minimizes an objective of about this size.
_SCALED = 1000.0
# At the second tolerance SCIP now and then cuts off a true plan, or fails. So it only closes what
# little a finished proof at the first, which is SCIP's own, has left open.
_FEASIBILITY = 1e-6, 1e-8
# SCIP takes a number under 1e-9 of another for 0.
_WIDEST_ROW = 1e10
# SCIP must find a point within this share of a known one, and within these seconds.
_NEAR, _SECONDS_TO_CONFIRM = 1e-4, 10.0
# Up to this many free dimensions, splitting the design's ranges beats SCIP's own branching.
_FEW_DIMENSIONS = 4
_SETTINGS = {
    # With less room than this, its propagation cuts off plans that lie on a bound.
    "constraints/nonlinear/varboundrelaxamount": 1e-8,
    "constraints/nonlinear/conssiderelaxamount": 1e-8,
    "presolving/donotaggr": True,
    "presolving/donotmultaggr": True,
}


def size_for_scip(run: Run, best: float) -> float:
    """The best value's size, unless that is so near 0 that the rest would dwarf it."""
    if not math.isfinite(best):
        return run.typical
    return max(run.magnitude(best), 1e-2 * run.least_term, 1e-2 * abs(best - run.bilevel.offset))


def solve_globally(run: Run, single: SingleLevel, incumbents: Incumbents) -> Found:
    """`incumbents` holds the plans to beat. SCIP then need only look below the best of them."""
    if single.scaling is None:
        single.rescale([*run.samples, *map(run.evaluator, incumbents.designs[:2])])
    try:
        found = _solve(run, single, incumbents, _FEASIBILITY[0])
    except SolverError as error:
        if incumbents.best == math.inf:
            raise
        return Found("exact", algorithm="the GA", warnings=[f"Nothing is proven. {error}"])
    is_finished = found.details["ending"] in ("optimal", "gaplimit") and not run.was_stopped
    if found.bound is None or not is_finished or found.bound >= run.cutoff(incumbents.best):
        return found
    try:
        closer = _solve(run, single, incumbents, _FEASIBILITY[1], 3 * found.details["nodes"] + 2000)
    except SolverError:
        return found
    found.designs = closer.designs + found.designs
    found.details["nodes"] += closer.details["nodes"]
    if closer.bound is not None and closer.bound < math.inf:
        found.bound = max(found.bound, closer.bound)
    return found


def _solve(
    run: Run, single: SingleLevel, incumbents: Incumbents, feasibility: float, most_nodes: int = -1
) -> Found:
    zero = run.tolerance * run.least_term
    form = ScipForm(run, single, size_for_scip(run, incumbents.best))
    is_zero = abs(incumbents.best) <= zero
    cutoff = incumbents.best - zero / 2 if is_zero else run.cutoff(incumbents.best)
    if cutoff < math.inf:
        form.scip.look_only_below(form.scaled(cutoff))
    answer = form.solve(
        "SCIP: proving",
        {"numerics/feastol": feasibility, "limits/totalnodes": most_nodes},
        zero / 2,
    )

    found = Found("exact", unit=run.least_term, algorithm="SCIP on the single-level form")
    found.designs = list(islice(form.designs(), 3))
    incumbents.try_designs(found.designs)
    found.details = {"algorithm": "SCIP", "nodes": form.scip.nodes, "ending": answer.message}
    if why := _why_unproven(form, answer, incumbents):
        found.warnings.append(f"SCIP's bound is not reported, as {why}.")
    elif (bound := min(answer.bound, cutoff)) > -math.inf:
        found.bound = bound
    return found


def _why_unproven(form: "ScipForm", answer: Answer, incumbents: Incumbents) -> str:
    single, run = form.single, form.run
    if answer.outcome not in ("solved", "infeasible", "stopped"):
        return f"it ended with the status '{answer.message}'"
    if single.caveats:
        return single.caveats[0]
    assert single.scaling is not None
    row, factor = single.scaling.widest_row()
    if factor > _WIDEST_ROW:
        name = single.source_of(row).name
        return f"the terms of {name} differ by a factor of {factor:.0e}, which is too wide to trust"
    if answer.outcome == "stopped":
        return ""
    known = [*(run.evaluator(it, TIGHT_GAP) for it in incumbents.designs[:1]), *run.samples]
    witness = next((it for it in known if it.score[GAP] < UNKNOWN), None)
    if witness is not None and not _accepts(form, run.evaluator(witness.design, TIGHT_GAP)):
        return "it does not accept a plan together with the followers' true response to it"
    return ""


def _accepts(proof: "ScipForm", witness: Evaluation) -> bool:
    """Whether SCIP finds a point beside a true one, with an objective that is no worse."""
    run, single, is_feasible = proof.run, proof.single, witness.score[VIOLATION] == 0
    with single.without_leaders_rows(not is_feasible):
        form = ScipForm(run, single, proof.size)
    worked_out = set(run.evaluator.helpers.tolist()) - set(run.evaluator.defined.tolist())
    for variable, number in single.point(witness, without=worked_out):
        if (place := form.places.get(variable)) is not None:
            room = 0.0 if variable.is_integer() else _NEAR * (abs(number) + 0.1)
            form.scip.confine(place, number - room, number + room)
    answer = form.scip.solve(_SECONDS_TO_CONFIRM, _SETTINGS | {"limits/solutions": 1})
    most = form.scaled(witness.score[VALUE]) + _NEAR * _SCALED if is_feasible else math.inf
    return answer.has_point and answer.bound <= most


class ScipForm:
    """A rescaled single-level form in SCIP, whose objective is about `size` beside its constant."""

    def __init__(self, run: Run, single: SingleLevel, size: float) -> None:
        self.run, self.single, self.size, self.scip = run, single, size, Scip()
        # Where the constant is not most of the value, SCIP's relative gap should count it.
        is_aside = run.magnitude(run.best) < abs(run.best) < math.inf or (
            abs(run.bilevel.offset) > 10 * size
        )
        self._offset = run.bilevel.offset * is_aside
        goal, stated = single.goal, (single.goal.expr, single.goal.sense)
        goal.expr, goal.sense = self.scaled(run.bilevel.sign * stated[0]), 1
        try:
            self.variables = self.scip.read_model(single.model)
        except Unreadable as error:
            raise NoSingleLevel(
                "SCIP cannot read the model: it takes arithmetic, powers, abs, sqrt, exp, log, "
                "sin and cos, but no Expr_if. Use --method ga or --method ipopt."
            ) from error
        finally:
            goal.expr, goal.sense = stated
        self.places = ComponentMap((it, place) for place, it in enumerate(self.variables))
        rows = run.space.real_rows
        dimensions = len(run.space.reals) - np.count_nonzero(rows.lower == rows.upper)
        if run.bilevel.dependent and 0 < dimensions <= _FEW_DIMENSIONS and single.scaling:
            design = (single.scaling.twins.get(it, (1, it))[1] for it in single.variables)
            self.scip.branch_first_on(self.places[it] for it in design if it in self.places)

    def scaled(self, value: float) -> float:
        return (value - self._offset) * (_SCALED / self.size)

    def _unscaled(self, value: float) -> float:
        return value * self.size / _SCALED + self._offset

    def solve(self, doing: str, settings: dict[str, float], zero: float = 0.0) -> Answer:
        """It also ends once both its bounds are within `zero` of 0, where no ratio closes."""
        run = self.run

        def should_stop(bound: float, best: float) -> bool:
            bound, best = self._unscaled(bound), self._unscaled(best)
            run.say(doing, bound)
            is_met = run.lower_bound is not None and run.lower_bound >= run.cutoff(best)
            return abs(bound) + abs(best) < zero or is_met or run.is_over()

        own = {"limits/gap": run.tolerance / 4, "randomization/randomseedshift": run.seed % 2**20}
        settings = _SETTINGS | own | settings | run.options.of("SCIP")
        answer = self.scip.solve(run.seconds_left, settings, run.tee, should_stop)
        if answer.outcome == "failed" and not self.scip.nodes:
            raise SolverError(f"SCIP failed: {answer.message}")
        run.was_stopped = answer.message == "timelimit" or (
            answer.message == "userinterrupt" and run.is_over()
        )
        return answer._replace(bound=self._unscaled(answer.bound))

    def designs(self) -> Iterator[Floats]:
        """Those of its solutions, the best first. Each is left in the form as it is given."""
        for point in self.scip.points():
            self.single.load(self.variables, np.asarray(point))
            yield self.run.bilevel.design.rounded(self.single.design())
