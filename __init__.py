"""Equity-aware transport network design: one Pyomo model, solved exactly and by GA."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .formulations.followers import add_equilibrium, add_least_cost_routes
    from .formulations.terms import largest, smallest
    from .heuristics.settings import GASettings
    from .models import equity
    from .models.delay import BPR, DelayCurve
    from .models.errors import InputError, SolverError
    from .solvers.result import Result
    from .studies.assigning import assign, read_traffic
    from .studies.building import build
    from .studies.comparing import compare
    from .studies.problems import load
    from .studies.solving import evaluate, export, solve

# Each name's module is imported on first use, so that `equilane --help` need not wait for Pyomo.
_HOMES = {
    "formulations.followers": ("add_equilibrium", "add_least_cost_routes"),
    "formulations.terms": ("largest", "smallest"),
    "heuristics.settings": ("GASettings",),
    "models.delay": ("BPR", "DelayCurve"),
    "models.errors": ("InputError", "SolverError"),
    "solvers.result": ("Result",),
    "studies.assigning": ("assign", "read_traffic"),
    "studies.building": ("build",),
    "studies.comparing": ("compare",),
    "studies.problems": ("load",),
    "studies.solving": ("evaluate", "export", "solve"),
}


def __getattr__(name: str) -> Any:
    if name == "equity":
        return import_module(".models.equity", __name__)
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f".{home}", __name__), name)
    raise AttributeError(f"module 'equilane' has no attribute '{name}'")


def __dir__() -> list[str]:
    return list(__all__)
