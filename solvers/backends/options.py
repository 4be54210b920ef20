"""A modeler's options for IPOPT, HiGHS or SCIP. Each is tried on the solver itself first."""

from collections.abc import Callable, Mapping
from typing import Any

from ...models.errors import InputError
from .quiet import without_output


def _ipopt_takes(name: str, setting: Any) -> bool:
    import pyomo.environ as pyo

    from .ipopt import NonlinearProgram

    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=0)
    model.goal = pyo.Objective(expr=model.x**2)
    return "nvalid" not in NonlinearProgram(model).solve({name: setting}).message


def _highs_takes(name: str, setting: Any) -> bool:
    import highspy

    return bool(highspy.Highs().setOptionValue(name, setting) == highspy.HighsStatus.kOk)


def _scip_takes(name: str, setting: Any) -> bool:
    import pyscipopt

    pyscipopt.Model().setParam(name, setting)
    return True


_TAKES: dict[str, Callable[[str, Any], bool]] = {
    "IPOPT": _ipopt_takes,
    "HiGHS": _highs_takes,
    "SCIP": _scip_takes,
}


def _accepted(solver: str, name: str, setting: Any) -> Any:
    """The setting in a form that the solver takes, or None."""
    forms = [setting]
    if isinstance(setting, bool):
        forms += ["yes" if setting else "no", "on" if setting else "off"]
    elif isinstance(setting, int):
        forms.append(float(setting))
    for form in forms:
        try:
            with without_output():
                if _TAKES[solver](name, form):
                    return form
        except Exception:  # Each refuses in its own way, and PySCIPOpt with a plain Exception.
            continue
    return None


class SolverOptions:
    def __init__(self, given: Mapping[str, Any] | None = None) -> None:
        if not isinstance(given or {}, Mapping):
            raise InputError(
                f"`options` must map names to values, not be a {type(given).__name__}."
            )
        self.given = dict(given or {})
        # Those of each solver that has asked for them.
        self.used: dict[str, dict[str, Any]] = {}

    def of(self, solver: str) -> dict[str, Any]:
        if solver not in self.used:
            self._require(solver)
            self.used[solver] = {it: _accepted(solver, it, self.given[it]) for it in self.given}
        return self.used[solver]

    def check(self) -> None:
        """Before it is known which solver will run."""
        self._require(*_TAKES)

    def _require(self, *solvers: str) -> None:
        for name, setting in self.given.items():
            if all(_accepted(solver, name, setting) is None for solver in solvers):
                who = (
                    "none of IPOPT, HiGHS and SCIP has an"
                    if solvers[1:]
                    else f"{solvers[0]} has no"
                )
                raise InputError(f"{who} option `{name}` that can be {setting!r}.")
