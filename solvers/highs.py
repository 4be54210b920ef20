"""The one gateway to HiGHS. It scales, checks each call and the answer, and keeps the deadline."""

import math
from collections.abc import Callable, Mapping

import highspy
import numpy as np
from scipy.sparse import csr_array, sparray, vstack

from ..models.arrays import Flags, Floats
from ..models.errors import SolverError
from .programs import Answer, Limits, Outcome, checked
from .quiet import logged
from .running import deadline

_STATUS = highspy.HighsModelStatus
_OUTCOMES: dict[highspy.HighsModelStatus, Outcome] = {
    _STATUS.kOptimal: "solved",
    _STATUS.kInfeasible: "infeasible",
    _STATUS.kUnbounded: "unbounded",
    _STATUS.kTimeLimit: "stopped",
    _STATUS.kInterrupt: "stopped",
    _STATUS.kIterationLimit: "stopped",
    _STATUS.kSolutionLimit: "stopped",
    _STATUS.kObjectiveTarget: "stopped",
    _STATUS.kObjectiveBound: "stopped",
}
_ALWAYS = {"output_flag": False, "small_matrix_value": 1e-12, "mip_abs_gap": 0.0}
_EXACT = {
    "mip_rel_gap": 0.0,
    "mip_feasibility_tolerance": 1e-9,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}
# What to try in turn, where figures of very different sizes defeat the dual simplex method.
_FALLBACKS = (
    {"presolve": "on"},
    {"simplex_strategy": 4},
    {name: 1e-7 for name in _EXACT if "tolerance" in name},
)
# The largest cost after scaling. With the exact settings, HiGHS then sees a difference of 1e-15
# of it. It is raised as far as the last figure, if the smallest cost would otherwise be under 1.
_COST, _EXACT_COST, _MOST_COST = 2.0**10, 2.0**20, 2.0**40


def takes_option(name: str, setting: object) -> bool:
    return bool(highspy.Highs().setOptionValue(name, setting) == highspy.HighsStatus.kOk)


class LinearProgram:
    """Minimize cost × x within `limits`, whose rows are `matrix` × x.

    `sizes` are the variables' typical sizes, if not 1. A program that `is_exact` is solved to
    rounding, as a follower's must be.
    """

    def __init__(
        self,
        cost: Floats,
        matrix: sparray,
        limits: Limits,
        is_integer: Flags | None = None,
        sizes: Floats | None = None,
        is_exact: bool = False,
    ) -> None:
        count = len(cost)
        self._is_integer = np.zeros(count, bool) if is_integer is None else is_integer
        self._sizes = np.where(self._is_integer, 1.0, 1.0 if sizes is None else sizes)
        self._is_exact, cost = is_exact, cost * self._sizes
        self._cost_unit = _cost_unit(np.abs(cost[cost != 0]), is_exact)
        self._cost = cost / self._cost_unit
        self._matrix, self._row_units = csr_array((0, count)), np.empty(0)
        lower, upper = limits.lower / self._sizes, limits.upper / self._sizes
        self._limits = Limits(lower, upper, np.empty(0), np.empty(0))

        self._highs = highspy.Highs()
        self._set({**_ALWAYS, **(_EXACT if is_exact else {})})
        _require(self._highs.addVars(count, lower, upper), "the variables' bounds")
        _require(self._highs.changeColsCost(count, np.arange(count), self._cost), "the objective")
        if self._is_integer.any():
            kinds = self._is_integer.astype(np.uint8)
            _require(self._highs.changeColsIntegrality(count, np.arange(count), kinds), "integers")
        elif is_exact:
            self._set({"presolve": "off"})
        self.add_rows(matrix, limits.least, limits.most)

    def add_rows(self, matrix: sparray, least: Floats, most: Floats) -> None:
        rows = csr_array(matrix, dtype=float, copy=True)
        rows.eliminate_zeros()
        rows.data *= self._sizes[rows.indices]
        units = _row_units(rows, self._is_exact)
        rows.data /= np.repeat(units, np.diff(rows.indptr))
        least, most = least / units, most / units
        added = self._highs.addRows(
            len(units), least, most, rows.nnz, rows.indptr[:-1], rows.indices, rows.data
        )
        _require(added, "the constraints")
        self._matrix = csr_array(vstack([self._matrix, rows])) if len(self._row_units) else rows
        self._row_units = np.append(self._row_units, units)
        self._limits = self._limits._replace(
            least=np.append(self._limits.least, least), most=np.append(self._limits.most, most)
        )

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        lower, upper, count = lower / self._sizes, upper / self._sizes, len(lower)
        _require(self._highs.changeColsBounds(count, np.arange(count), lower, upper), "new bounds")
        self._limits = self._limits._replace(lower=lower, upper=upper)

    def suggest(self, values: Floats) -> None:
        """A first solution. HiGHS completes the entries that are NaN."""
        given = np.flatnonzero(~np.isnan(values))
        own = np.clip(values / self._sizes, *self._limits[:2])[given]
        _require(self._highs.setSolution(len(given), given, own), "the first solution")

    def solve(
        self,
        seconds: float = math.inf,
        options: Mapping[str, object] | None = None,
        should_stop: Callable[[], bool] | None = None,
    ) -> Answer:
        if not len(self._cost):
            least, most = self._limits[2:]
            is_met = ((least <= 1e-9) & (most >= -1e-9)).all()
            answer = Answer("solved", by_row=np.zeros(len(least)), bound=0.0, message="optimal")
            return answer if is_met else Answer("infeasible", bound=math.inf, message="infeasible")
        seconds = self._highs.getRunTime() + min(max(seconds, 0.1), deadline.seconds_left(), 1e9)
        options = {"time_limit": seconds, **(options or {})}
        self._set(options)
        if should_stop is not None:
            self._highs.cbMipInterrupt += lambda event: should_stop() and event.interrupt()
        answer = self._checked(self._run(options))
        self._highs.cbMipInterrupt.clear()
        for fallback in _FALLBACKS if self._is_exact else ():
            if answer.outcome in ("failed", "inaccurate"):
                self._set(fallback)
                self._highs.clearSolver()
                answer = self._checked(self._run(options))
        if not len(answer.values):
            return answer._replace(bound=answer.bound * self._cost_unit)
        return answer._replace(
            values=answer.values * self._sizes,
            by_row=answer.by_row * self._cost_unit / self._row_units,
            by_bound=answer.by_bound * self._cost_unit / self._sizes,
            bound=answer.bound * self._cost_unit,
        )

    def _checked(self, answer: Answer) -> Answer:
        if answer.outcome != "solved":
            return answer
        if self._is_exact and self._is_integer.any():
            answer = self._with_whole_numbers(answer)
        rows, tolerance = self._matrix @ answer.values, 1e-7 if self._is_exact else 1e-4
        return checked(answer, rows, self._matrix.tocoo(), self._limits, tolerance)

    def _run(self, options: Mapping[str, object]) -> Answer:
        highs = self._highs
        # All solves of a process share one pool of threads, whose size only a reset can change.
        if "threads" in options:
            highs.resetGlobalScheduler(True)
        with logged(bool(options.get("output_flag"))):
            highs.run()
        if "threads" in options:
            highs.resetGlobalScheduler(True)
        status, info, found = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
        outcome = _OUTCOMES.get(status, "failed")
        message = highs.modelStatusToString(status).lower()
        if status == _STATUS.kUnboundedOrInfeasible:
            outcome = self._unbounded_or_infeasible()
        bound = math.inf if outcome == "infeasible" else -math.inf
        if outcome in ("solved", "stopped") and self._is_integer.any():
            bound = info.mip_dual_bound
        elif outcome == "solved":
            bound = info.objective_function_value
        has_point = info.primal_solution_status == highspy.kSolutionStatusFeasible
        if outcome != "solved" and not (outcome == "stopped" and has_point):
            return Answer(outcome, bound=bound, message=message)
        values = np.clip(found.col_value, *self._limits[:2])
        by_row, by_bound = np.zeros(len(self._row_units)), np.zeros(len(values))
        if found.dual_valid and not self._is_integer.any():
            by_row, by_bound = -np.array(found.row_dual), -np.array(found.col_dual)
        values = np.where(self._is_integer, np.round(values), values)
        return Answer(outcome, values, by_row, by_bound, bound, message)

    def _unbounded_or_infeasible(self) -> Outcome:
        if not self._cost.any():
            return "infeasible"
        aimless = LinearProgram(0 * self._cost, self._matrix, self._limits, self._is_integer)
        outcome = aimless.solve().outcome
        return "unbounded" if outcome == "solved" else outcome

    def _with_whole_numbers(self, answer: Answer) -> Answer:
        """Beside a large factor, a number that is only nearly whole lets the others cheat."""
        if self._is_integer.all():
            return answer
        held = [np.where(self._is_integer, answer.values, limit) for limit in self._limits[:2]]
        limits = self._limits._replace(lower=held[0], upper=held[1])
        rest = LinearProgram(self._cost, self._matrix, limits, is_exact=True).solve()
        if rest.outcome != "solved":
            return answer
        terms = np.abs(self._cost) @ np.abs(rest.values) + np.abs(self._cost).max() * 1e-6
        is_as_good = self._cost @ (rest.values - answer.values) <= 1e-7 * terms
        return answer._replace(values=rest.values) if is_as_good else answer

    def _set(self, options: Mapping[str, object]) -> None:
        for name, setting in options.items():
            _require(self._highs.setOptionValue(name, setting), f"the option {name}")


def _require(status: highspy.HighsStatus, what: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError(f"HiGHS refused {what}. Is a figure infinite, or not a number?")


def _cost_unit(costs: Floats, is_exact: bool) -> float:
    if not len(costs):
        return 1.0
    unit = costs.max() / _COST
    if is_exact:
        unit = np.clip(costs.min(), costs.max() / _MOST_COST, costs.max() / _EXACT_COST)
    return float(2.0 ** np.round(np.log2(unit)))


def _row_units(rows: csr_array, is_exact: bool) -> Floats:
    """Each row's smallest entry, within limits. The tolerance then holds for all its terms."""
    units, is_filled = np.ones(rows.shape[0]), np.diff(rows.indptr) > 0
    if is_filled.any():
        entries, starts = np.abs(rows.data), rows.indptr[:-1][is_filled]
        least, most = np.minimum.reduceat(entries, starts), np.maximum.reduceat(entries, starts)
        units[is_filled] = np.maximum(least, most * (1e-6 if is_exact else 1e-3))
    return np.asarray(2.0 ** np.round(np.log2(units)))
