"""The settings of single methods and solvers, as `solve` takes them."""

from dataclasses import dataclass, field
from typing import Any

from ..followers.network.duality import DEFAULT_SEGMENTS
from ..models.ga_settings import GASettings
from ..solvers.options import SolverOptions


@dataclass(frozen=True)
class Settings:
    ga: GASettings = field(default_factory=GASettings)
    # A modeler's own, as a function of a `SearchProblem` and a seed.
    heuristic: Any = None
    segments: int = DEFAULT_SEGMENTS
    starts: int | None = None
    # For the single-level form: highs, scip, ipopt, or a Pyomo solver.
    solver: Any = None
    options: SolverOptions = field(default_factory=SolverOptions)
    # Whether the solvers show their logs.
    tee: bool = False
    # How many of the best plans to list.
    alternatives: int = 0
