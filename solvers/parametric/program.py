"""A small program that is solved many times, for changing inputs: a follower's own problem."""

from functools import cached_property

import casadi as ca
import numpy as np
from scipy.sparse import vstack

from ...models.arrays import Fields, Flags, Floats
from ..highs import LinearProgram
from ..ipopt import Ipopt
from ..programs import Answer, Limits, checked
from .active_set import Calculus, refine

_IPOPT = {
    "tol": 1e-10, "acceptable_tol": 1e-7, "max_iter": 1000, "mu_strategy": "adaptive",
    "diverging_iterates_tol": 1e15,
}  # fmt: skip
_SCIP = {"numerics/feastol": 1e-9, "limits/gap": 1e-8}
_SCIP_SECONDS = 60.0
# A design from a solver may leave the rows' feasible set empty by its own tolerance.
_GIVE = 1e-8
# How far an interior point's multipliers may be off, where Newton's method could not refine them.
_ROUGH = 1e-7


class ParametricProgram:
    """`function(variables, inputs)` gives the objective, to be minimized, and then the rows.

    The variables, the rows and the objective must be of about unit size.
    """

    def __init__(
        self,
        function: ca.Function,
        limits: Limits,
        is_integer: Flags,
        is_convex: bool,
        has_straight_rows: bool,
        is_linear: bool,
        start: Floats | float = 0.0,
        gap: float = 1e-9,
    ) -> None:
        self.function, self.limits, self.is_integer = function, limits, is_integer
        self.is_convex, self.is_linear = is_convex, is_linear
        self.has_straight_rows, self._gap = has_straight_rows, gap
        self.start = np.clip(start, limits.lower, limits.upper)
        self._decided: dict[bytes, ParametricProgram] = {}
        size = len(limits.lower) + len(limits.least)
        if is_linear:
            self.algorithm, self.work = "its program, by HiGHS", 1000.0 + 30 * size
        elif is_convex:
            self.algorithm, self.work = "its convex program, by IPOPT", 2000.0 + 200 * size
        else:
            self.algorithm, self.work = "its program, globally by SCIP", 30_000.0 + 1000 * size

    def __getstate__(self) -> Fields:
        return {
            name: attribute
            for name, attribute in vars(self).items()
            if name not in ("_ipopt", "calculus")
        }

    @cached_property
    def calculus(self) -> Calculus:
        return Calculus(self.function)

    @cached_property
    def _ipopt(self) -> Ipopt:
        return Ipopt(self.function)

    def at(self, inputs: Floats) -> "ParametricProgram":
        """The same, but for each row that an infinite term decides, as a time with no route does.

        No solver takes such a term. Its row becomes a constant, which always or never holds.
        """
        if not (self.is_linear or np.isinf(inputs).any()):
            return self
        rows = self.calculus.figures(self.start, inputs)[1:]
        is_decided = np.isinf(rows)
        if not is_decided.any():
            return self
        _, _, matrix, _ = self.calculus(self.start, inputs, np.zeros(len(rows)))
        if not np.isfinite(matrix.data).all():
            return self
        lower, upper, least, most = self.limits
        is_broken = is_decided & ((rows < least) | (rows > most))
        if (key := is_decided.tobytes() + is_broken.tobytes()) not in self._decided:
            symbols = self.function.sx_in()
            rest = self.function(*symbols)
            rest[(1 + np.flatnonzero(is_decided)).tolist(), 0] = 0
            least = np.where(is_broken, 1.0, np.where(is_decided, -np.inf, least))
            self._decided[key] = ParametricProgram(
                ca.Function("decided", symbols, [rest]),
                Limits(lower, upper, least, np.where(is_decided, 1.0 - is_broken, most)),
                self.is_integer, self.is_convex, self.has_straight_rows, self.is_linear,
                self.start, self._gap,
            )  # fmt: skip
        return self._decided[key]

    def solve(self, inputs: Floats, near: Answer | None = None) -> Answer:
        return self.at(inputs)._solve(inputs, near)

    def _solve(self, inputs: Floats, near: Answer | None) -> Answer:
        limits = self.limits
        if np.isnan(inputs).any():
            return Answer("undefined")
        if (limits.lower > limits.upper).any() or (limits.least > limits.most).any():
            return Answer("infeasible")
        if self.is_linear or not len(limits.lower):
            return self._linear(inputs)
        if not self.is_convex:
            return self.solve_globally(inputs)
        if near is not None and (found := refine(self.calculus, inputs, limits, *near[1:3])):
            return Answer("solved", *found)
        return self._convex(inputs, self.start)

    def solve_globally(self, inputs: Floats) -> Answer:
        from ..scip import Scip, Unreadable

        scip = Scip()
        try:
            scip.read_function(self.function, inputs, self.limits, self.is_integer)
        except Unreadable:
            return Answer("failed")
        no_gap = {"limits/gap": 0.0, "limits/absgap": 0.0} if self.is_integer.all() else {}
        answer = scip.solve(_SCIP_SECONDS, _SCIP | {"limits/absgap": self._gap} | no_gap)
        if answer.outcome != "solved":
            return Answer(answer.outcome)
        answer = self.settled(inputs, np.clip(answer.values, *self.limits[:2]))
        both, _, matrix, _ = self.calculus(answer.values, inputs, answer.by_row)
        return checked(answer, both[1:], matrix, self.limits, 1e-6)

    def settled(self, inputs: Floats, values: Floats) -> Answer:
        """A global solver's point, moved by Newton's method onto the minimum that it is near."""
        lower, upper, *rows = self.limits
        values = np.where(self.is_integer, np.round(values), values)
        held = [np.where(self.is_integer, values, bound) for bound in (lower, upper)]
        none = np.zeros(len(rows[0]))
        found = refine(self.calculus, inputs, Limits(*held, *rows), values, none, reach=1e-6)
        if found and np.allclose(found[0], values, rtol=1e-3, atol=1e-3):
            return Answer("solved", *found)
        return Answer("solved", values, none, np.zeros(len(values)), error=_ROUGH)

    def with_multipliers(self, inputs: Floats, best: Answer) -> Answer:
        """A global solver gives none. A local solve does, if it ends at a point that is as good."""
        local = self.at(inputs)._convex(inputs, best.values)
        if local.outcome != "solved":
            return best
        own, least = (self.calculus.figures(answer.values, inputs)[0] for answer in (local, best))
        return local if own <= least + _ROUGH * max(abs(least), 1) else best

    def _linear(self, inputs: Floats, has_objective: bool = True) -> Answer:
        lower, upper, least, most = self.limits
        at = np.clip(0.0, lower, upper)
        both, gradient, matrix, _ = self.calculus(at, inputs, np.zeros(len(least)))
        gradient = gradient if has_objective else np.zeros(len(gradient))
        if not np.isfinite(np.concatenate([both[1:], gradient, matrix.data])).all():
            return Answer("undefined")
        offset = both[1:] - matrix @ at
        if not len(at):
            answer = checked(
                Answer("solved", at, 0 * offset, at), offset, matrix, self.limits, _GIVE
            )
            return answer if answer.outcome == "solved" else Answer("infeasible")
        limits = Limits(lower, upper, least - offset, most - offset)
        return LinearProgram(gradient, matrix, limits, self.is_integer, is_exact=True).solve()

    def _from_a_corner(self, inputs: Floats, rough: Answer) -> tuple[Floats, Floats, Floats] | None:
        """Where the program is straight, a slight preference leaves IPOPT short of the corner.

        A linear program over the straight directions reaches it, and Newton's method goes on.
        """
        (lower, upper, least, most), at = self.limits, rough.values
        both, gradient, matrix, hessian = self.calculus(at, inputs, rough.by_row)
        if not np.isfinite(np.concatenate([both, gradient, matrix.data, hessian.data])).all():
            return None
        rows, reach, still = both[1:], 10 * (1 + np.abs(at)), np.zeros(len(at))
        limits = Limits(
            np.maximum(lower - at, -reach),
            np.minimum(upper - at, reach),
            np.append(np.minimum(least - rows, 0), still),
            np.append(np.maximum(most - rows, 0), still),
        )
        step = LinearProgram(gradient, vstack([matrix, hessian]), limits, is_exact=True).solve()
        if step.outcome != "solved":
            return None
        return refine(
            self.calculus, inputs, self.limits, at + step.values, step.by_row[: len(rows)]
        )

    def _convex(self, inputs: Floats, start: Floats) -> Answer:
        lower, upper, least, most = self.limits
        for attempt, give in enumerate((0.0, _GIVE)):
            room = give * np.maximum(np.abs(np.where(np.isfinite(most), most, least)), 1)
            room = np.where(np.isfinite(room), room, 0.0)
            limits = Limits(lower, upper, least - room, most + room)
            found = self._ipopt.solve(start, limits, _IPOPT, inputs)._replace(error=_ROUGH)
            if found.outcome == "unbounded" or np.abs(found.values).max() > 1e12:
                return Answer("unbounded")
            if exact := refine(self.calculus, inputs, self.limits, found.values, found.by_row):
                return Answer("solved", *exact)
            if exact := self._from_a_corner(inputs, found):
                return Answer("solved", *exact)
            # IPOPT's tolerance grows with the multipliers, which rows with no interior inflate.
            is_inflated = not attempt and np.abs(found.by_row).max(initial=0) > 1e6
            if found.outcome == "solved" and not is_inflated:
                return found
            if self.has_straight_rows and not attempt:
                feasible = self._linear(inputs, has_objective=False)
                if feasible.outcome != "solved":
                    return feasible
                start = (feasible.values + self.start) / 2
            elif not attempt:
                start = np.clip(1.0, lower, upper)
        if found.outcome == "infeasible" and self.has_straight_rows:
            return Answer("failed")
        return found
