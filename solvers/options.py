"""A modeler's options for IPOPT, HiGHS or SCIP. Each is tried on the solver itself first."""

from collections.abc import Mapping
from importlib import import_module

from ..models.arrays import Fields
from ..models.errors import InputError
from .quiet import without_output

# Each solver's gateway, which is imported only when an option is given.
_GATEWAYS = {"IPOPT": ".ipopt", "HiGHS": ".highs", "SCIP": ".scip"}


def _accepted(solver: str, name: str, setting: object) -> object:
    """The setting in a form that the solver takes, or None."""
    forms = [setting]
    if isinstance(setting, bool):
        forms += ["yes" if setting else "no", "on" if setting else "off"]
    elif isinstance(setting, int):
        forms.append(float(setting))
    for form in forms:
        try:
            with without_output():
                if import_module(_GATEWAYS[solver], __package__).takes_option(name, form):
                    return form
        except Exception:  # Each refuses in its own way, and PySCIPOpt with a plain Exception.
            continue
    return None


class SolverOptions:
    def __init__(self, given: Mapping[str, object] | None = None) -> None:
        if not isinstance(given or {}, Mapping):
            raise InputError(
                f"`options` must map names to values, not be a {type(given).__name__}."
            )
        self.given = dict(given or {})
        # Those of each solver that has asked for them.
        self.used: dict[str, Fields] = {}

    def of(self, solver: str) -> Fields:
        if solver not in self.used:
            self._require(solver)
            self.used[solver] = {
                name: _accepted(solver, name, self.given[name]) for name in self.given
            }
        return self.used[solver]

    def check(self) -> None:
        """Before it is known which solver will run."""
        self._require(*_GATEWAYS)

    def _require(self, *solvers: str) -> None:
        for name, setting in self.given.items():
            if all(_accepted(solver, name, setting) is None for solver in solvers):
                who = (
                    "none of IPOPT, HiGHS and SCIP has an"
                    if solvers[1:]
                    else f"{solvers[0]} has no"
                )
                raise InputError(f"{who} option `{name}` that can be {setting!r}.")
