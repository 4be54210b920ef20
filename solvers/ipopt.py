"""The one gateway to IPOPT: through cyipopt, or else the IPOPT inside CasADi.

Its callers hand it programs of about unit size. It checks the answer, and keeps the deadline.
"""

import logging
import math
import time
from collections.abc import Callable, Mapping
from functools import cache, cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy.sparse import coo_array

from ..models.arrays import Fields, Floats, Ints
from .programs import Answer, Limits, Outcome, checked
from .running import deadline
from .symbolic.compiled import Compiled, Symbolic, column

# IPOPT's return codes, under the names that CasADi gives them. Any other is a failure.
_CODES: dict[int, tuple[str, Outcome]] = {
    0: ("Solve_Succeeded", "solved"),
    1: ("Solved_To_Acceptable_Level", "nearly"),
    2: ("Infeasible_Problem_Detected", "infeasible"),
    4: ("Diverging_Iterates", "unbounded"),
    5: ("User_Requested_Stop", "stopped"),
    -1: ("Maximum_Iterations_Exceeded", "stopped"),
    -4: ("Maximum_CpuTime_Exceeded", "stopped"),
    -5: ("Maximum_WallTime_Exceeded", "stopped"),
}
# Without relaxed bounds a flow never turns negative, where fractional powers are undefined.
# Unless told of no file, IPOPT obeys any ipopt.opt in the working folder.
_DEFAULTS = {
    "print_level": 0, "sb": "yes", "bound_relax_factor": 0.0, "tol": 1e-9, "option_file_name": "",
}  # fmt: skip


def has_cyipopt() -> bool:
    try:
        import cyipopt  # noqa: F401
    except ImportError:
        return False
    return True


def takes_option(name: str, setting: object) -> bool:
    x = ca.SX.sym("x")
    square = ca.Function("square", [x, ca.SX.sym("none", 0)], [x**2])
    limits = Limits(-np.ones(1), np.ones(1), np.empty(0), np.empty(0))
    return "nvalid" not in Ipopt(square).solve(np.zeros(1), limits, {name: setting}).message


class FirstOrder(NamedTuple):
    """A program with no second derivatives: the objective and the rows, and their Jacobian."""

    values: Callable[[Floats], Floats]
    jacobian: Callable[[Floats], Floats]


class Ipopt:
    """`program` may be a CasADi function of (variables, inputs): the objective, then the rows.

    IPOPT is local, so its `infeasible` proves nothing unless the program is convex.
    """

    def __init__(self, program: Any) -> None:
        self._program, self.iterations = program, 0
        self._inside_casadi: dict[str, tuple[Any, _Function, list[Any]]] = {}

    @cached_property
    def _derivatives(self) -> "_Exact":
        return _Exact(self._program)

    def solve(
        self,
        start: Floats | Answer,
        limits: Limits,
        options: Mapping[str, Any],
        inputs: Floats | None = None,
        should_stop: Callable[[], bool] = lambda: False,
    ) -> Answer:
        """From an earlier answer, it starts with that one's multipliers too."""
        settings: Fields = _DEFAULTS | dict(options)
        if isinstance(start, Answer):
            settings["warm_start_init_point"] = "yes"
        else:
            start = Answer("stopped", start, np.zeros(len(limits.least)), np.zeros(len(start)))
        if is_exact := not isinstance(self._program, FirstOrder):
            callbacks: _Callbacks = self._derivatives
        else:
            callbacks = _Dense(self._program, len(limits.least), len(limits.lower))
            settings.setdefault("hessian_approximation", "limited-memory")
        end = time.monotonic() + deadline.seconds_left()
        callbacks.inputs = np.empty(0) if inputs is None else inputs
        callbacks.should_stop = lambda: time.monotonic() > end or should_stop()
        run = _with_cyipopt if has_cyipopt() else self._with_casadi
        answer = run(callbacks, start, limits, settings)
        self.iterations = callbacks.iterations
        if answer.outcome != "solved" or not is_exact:
            return answer
        rows, entries = callbacks.constraints(answer.values), callbacks.jacobian(answer.values)
        shape = len(rows), len(answer.values)
        jacobian = coo_array((np.nan_to_num(entries), callbacks.jacobianstructure()), shape=shape)
        # A row with a limit of 0 may be a product whose slopes vanish, and has no other measure.
        room = 10 * float(settings["tol"])
        loose = limits._replace(least=limits.least - room, most=limits.most + room)
        return checked(answer, rows, jacobian, loose, 1e-6)

    def _with_casadi(
        self, callbacks: "_Callbacks", start: Answer, limits: Limits, settings: Fields
    ) -> Answer:
        if (key := repr(settings)) not in self._inside_casadi:
            self._inside_casadi[key] = self._casadi_solver(len(start.values), limits, settings)
        solver, watch, functions = self._inside_casadi[key]
        watch.function = lambda *_: callbacks.should_stop()
        found = solver(
            x0=start.values, lam_g0=start.by_row, lam_x0=start.by_bound, p=callbacks.inputs,
            lbx=limits.lower, ubx=limits.upper, lbg=limits.least, ubg=limits.most,
        )  # fmt: skip
        for error in (callback.error for callback in (watch, *functions) if callback.error):
            raise error
        status, callbacks.iterations = solver.stats()["return_status"], solver.stats()["iter_count"]
        values, by_row, by_bound = (found[key].full().ravel() for key in ("x", "lam_g", "lam_x"))
        outcome = dict(_CODES.values()).get(status, "failed")
        return Answer(outcome, values, by_row, by_bound, message=status)

    def _casadi_solver(
        self, count: int, limits: Limits, settings: Fields
    ) -> tuple[Any, "_Function", list[Any]]:
        rows, functions = len(limits.least), []
        if isinstance(program := self._program, FirstOrder):
            jacobian = _Function(
                [count, 1 + rows], (1 + rows, count), lambda x, _: program.jacobian(x)
            )
            functions = [_Function([count], (1 + rows, 1), program.values, jacobian), jacobian]
            values, inputs = ca.MX.sym("x", count), ca.MX.sym("none", 0)
            both = functions[0](values)
        else:
            values, inputs = program.sx_in()
            both = program(values, inputs)
        # Its arguments are those of a solution: x, f, g, and the multipliers of x, g and p.
        watch = _Function([count, 1, rows, count, rows, inputs.numel()], (1, 1), bool)
        options = {
            "ipopt": settings, "print_time": False, "show_eval_warnings": False,
            "calc_lam_p": False, "no_nlp_grad": True, "iteration_callback": watch,
        }  # fmt: skip
        problem = {"x": values, "p": inputs, "f": both[0], "g": both[1:, 0]}
        _tell_of_metis()
        return ca.nlpsol("program", "ipopt", problem, options), watch, functions


@cache
def _tell_of_metis() -> None:
    logging.getLogger("equilane").warning(
        "cyipopt is not installed, so CasADi's IPOPT runs. On Linux that loads METIS 4, whose "
        "licence limits commercial use: see docs/install.md."
    )


def _with_cyipopt(
    callbacks: "_Callbacks", start: Answer, limits: Limits, settings: Fields
) -> Answer:
    import cyipopt

    problem = cyipopt.Problem(len(limits.lower), len(limits.least), callbacks, *limits)
    for name, setting in settings.items():
        problem.add_option(name, setting)
    values, info = problem.solve(
        start.values,
        lagrange=start.by_row,
        zl=np.maximum(-start.by_bound, 0),
        zu=np.maximum(start.by_bound, 0),
    )
    outcome = _CODES.get(info["status"], ("", "failed"))[1]
    by_bound = info["mult_x_U"] - info["mult_x_L"]
    return Answer(outcome, values, info["mult_g"], by_bound, message=info["status_msg"].decode())


class _Callbacks:
    """What cyipopt asks for, under its names."""

    inputs: Floats
    should_stop: Callable[[], bool]
    constraints: Callable[[Floats], Floats]
    jacobian: Callable[[Floats], Floats]
    _pattern: tuple[Ints, ...]
    iterations = 0

    def jacobianstructure(self) -> tuple[Ints, ...]:
        return self._pattern

    def intermediate(self, mode: int, iteration: int, *figures: float) -> bool:
        self.iterations = iteration
        return not self.should_stop()


class _Dense(_Callbacks):
    def __init__(self, program: FirstOrder, rows: int, columns: int) -> None:
        self.objective = lambda x: float(program.values(x)[0])
        self.gradient = lambda x: np.asarray(program.jacobian(x)[0])
        self.constraints = lambda x: program.values(x)[1:]
        self.jacobian = lambda x: program.jacobian(x)[1:].ravel()
        self._pattern = tuple(np.indices((rows, columns)).reshape(2, -1))


class _Exact(_Callbacks):
    def __init__(self, function: ca.Function) -> None:
        x, inputs = function.sx_in()
        both = function(x, inputs)
        weights, point = ca.SX.sym("weights", both.numel()), ca.vertcat(x, inputs)
        jacobian = ca.jacobian(both[1:, 0], x)
        if jacobian.numel() and not jacobian.nnz():
            jacobian[0, 0] = 0  # IPOPT refuses rows whose matrix has no entry.
        hessian = ca.tril(ca.hessian(ca.dot(weights, both), x)[0])

        def at_point(outputs: Symbolic) -> Callable[[Floats], Floats]:
            compiled = Compiled(point, outputs)
            return lambda x: compiled(np.append(x, self.inputs))

        objective = at_point(both[0])
        self.objective = lambda x: float(objective(x)[0])
        self.gradient, self.constraints = at_point(ca.gradient(both[0], x)), at_point(both[1:, 0])
        self.jacobian = at_point(column(jacobian.nonzeros()))
        self._hessian = Compiled(ca.vertcat(point, weights), column(hessian.nonzeros()))
        self._pattern, self._hessian_pattern = (
            tuple(np.array(derivatives.sparsity().get_triplet(), int))
            for derivatives in (jacobian, hessian)
        )

    def hessian(self, x: Floats, multipliers: Floats, weight: float) -> Floats:
        return self._hessian(np.concatenate([x, self.inputs, [weight], multipliers]))

    def hessianstructure(self) -> tuple[Ints, ...]:
        return self._hessian_pattern


class _Function(ca.Callback):  # type: ignore[misc]
    """A Python function that CasADi can call. CasADi swallows errors, so `error` keeps one."""

    def __init__(
        self,
        lengths: list[int],
        shape: tuple[int, int],
        function: Callable[..., Any],
        jacobian: "_Function | None" = None,
    ) -> None:
        super().__init__()
        self.lengths, self.shape, self.function, self.slopes = lengths, shape, function, jacobian
        self.error: BaseException | None = None
        self.construct("python", {})

    def get_n_in(self) -> int:
        return len(self.lengths)

    def get_sparsity_in(self, place: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self.lengths[place], 1)

    def get_sparsity_out(self, place: int) -> ca.Sparsity:
        return ca.Sparsity.dense(*self.shape)

    def has_jacobian(self) -> bool:
        return self.slopes is not None

    def get_jacobian(
        self, name: str, inputs: list[str], outputs: list[str], options: Fields
    ) -> ca.Function:
        assert self.slopes is not None
        arguments = self.slopes.mx_in()
        return ca.Function(name, arguments, [self.slopes(*arguments)], inputs, outputs, options)

    def eval(self, arguments: list[ca.DM]) -> list[ca.DM]:
        try:
            if self.error is None:
                found = self.function(*(argument.full().ravel() for argument in arguments))
                return [np.asarray(found, float)]
        except BaseException as error:
            self.error = error
        return [np.full(self.shape, math.nan)]
