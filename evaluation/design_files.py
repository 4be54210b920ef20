"""Read a plan: a saved result, a JSON design, a table, or an outside solver's solution."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..followers.follower import followers
from ..instances.tables.sources import Sources
from ..models.arrays import Fields, Floats
from ..models.errors import InputError, examples
from ..solvers.solver_files import Labels
from .design import DesignVariables
from .plan_tables import columns_of_a_plan, from_table
from .result import Result, read_json
from .solution_files import Solution, objective_factor, solution_in, solution_of_gurobi
from .space import Space

# A solver's whole numbers are off by up to its integrality tolerance.
_NEARLY_WHOLE = 1e-5
# What a single-level form adds to a model, outside its followers.
_ADDED = ("lifted", "scaled", "relaxation", "ONE_VAR_CONSTANT", "objconstant", "nlobjvar")
_SOLVERS_WORDS = ("Objective", "Objective_bound", "MIP_rel_gap")


def read_design(given: Any, variables: DesignVariables, space: Space) -> Floats:
    """What the plan leaves out stays as it is today. Only helper variables may come back NaN."""
    if isinstance(given, Result):
        values = _from_result(given.to_dict(), variables, space, "the result")
    elif isinstance(given, Mapping):
        values = _from_result(given, variables, space, "the design")
    elif isinstance(given, pyo.Block):
        values = _as_decided(_from_model(given, variables), space)
    elif isinstance(given, str | PathLike):
        values = _from_file(Path(given), variables, space)
    else:
        raise InputError(
            f"a plan is a mapping, a result, a solved model or a path, not {type(given).__name__}."
        )
    whole = variables.nearest(values)
    values = np.where(variables.is_integer & (abs(values - whole) < _NEARLY_WHOLE), whole, values)
    for gene in space.genes:
        if not gene.is_ordered and np.nansum(values[gene.variables]):
            values[gene.variables] = np.nan_to_num(values[gene.variables])
    is_fixed = variables.lower == variables.upper
    today = np.where(is_fixed, variables.lower, variables.do_nothing)
    today[space.helpers] = np.nan
    return np.where(np.isnan(values), today, values) + 0.0


def _as_decided(solution: Floats, space: Space) -> Floats:
    """Without the helpers that hold only for the responses which its own solver assumed."""
    solution[space.following_responses] = np.nan
    return solution


def _from_result(
    content: Mapping[str, Any], variables: DesignVariables, space: Space, place: object
) -> Floats:
    design = content.get("design", content)
    if not isinstance(design, Mapping) or ("status" in content and not design):
        raise InputError(f"{place}: holds no design.")
    values = variables.read(design, place)
    return _as_decided(values, space) if {"status", "design"} <= content.keys() else values


def _from_file(path: Path, variables: DesignVariables, space: Space) -> Floats:
    content = _content(path := path / "result.json" if path.is_dir() else path)
    if isinstance(content, Solution):
        return _as_decided(_from_solver(path, content, variables), space)
    if not isinstance(text := content, str):
        return _from_result(text, variables, space, path)
    return from_table(path, text, variables)


def _content(path: Path) -> Solution | Fields | str:
    """A solver's solution, or JSON of ours, or the text of a table."""
    is_json = Sources().raw(path).lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{")
    if is_json or path.suffix.lower() == ".json":
        content = read_json(path)
        return solution_of_gurobi(path, content) if "SolutionInfo" in content else content
    text = Sources().text(path)
    return text if columns_of_a_plan(path, text) else solution_in(path, text)


def claimed_objective(given: object) -> tuple[float, bool] | None:
    """What a solver's solution claims, and whether that is known to be in the model's units."""
    if not isinstance(given, str | PathLike) or Path(given).is_dir():
        return None
    solution = _content(Path(given))
    if not isinstance(solution, Solution) or solution.objective is None:
        return None
    factor = objective_factor(Path(given))
    return solution.objective * (factor or 1), factor is not None


def _from_solver(path: Path, solution: Solution, variables: DesignVariables) -> Floats:
    """Solvers leave zeros out, so a free variable that is not named is zero."""
    labels, values = Labels(variables.variables), solution.values
    named = [
        values.get(labels(variable), values.get(variable.name)) for variable in variables.variables
    ]
    if all(number is None for number in named) and solution.omits_zeros and values:
        _require_own_names(path, values, variables)
    elif all(number is None for number in named):
        raise InputError(
            f"{path}: names none of the design variables ({examples(labels.components, 3)}). A "
            "plan is a result, a JSON design, a table of variable, index and value, bus routes "
            "as a table of route, order and stop, or a solver's solution."
        )
    read = np.array([number or 0.0 for number in named])
    if not np.isfinite(read).all():
        raise InputError(f"{path}: holds a value that is not a finite number.")
    is_unsaid = (variables.lower == variables.upper) & [number is None for number in named]
    return np.where(is_unsaid, np.nan, _on_bounds(read, variables))


def _require_own_names(path: Path, values: dict[str, float], variables: DesignVariables) -> None:
    """A solution that leaves out every design variable means zeros only if it is this model's."""
    blocks = followers(variables.variables[0].model()) if len(variables) else []
    stems = (
        *(f"{Labels()(block)}_" for block in blocks),
        *(f"{block.name}." for block in blocks),
        *_ADDED,
    )
    if strange := [
        name for name in values if not name.startswith(stems) and name not in _SOLVERS_WORDS
    ]:
        raise InputError(
            f"{path}: names variables that this model does not have ({examples(strange, 3)}), and "
            "none of its design. It is another model's, or the solver did not have the names: "
            "keep the .col and .row files beside an .nl file."
        )


def _from_model(flat: Any, variables: DesignVariables) -> Floats:
    """A copy of the model, such as its single-level form once that is solved."""
    held = []
    for variable in variables.variables:
        twin = flat.find_component(variable.parent_component().name)
        if twin is None or variable.index() not in twin:
            raise InputError(f"the given model has no {variable.name}, so it is another model's.")
        held.append(twin[variable.index()].value)
    read = np.array(held, dtype=float)
    is_free = variables.lower < variables.upper
    if is_free.any() and np.isnan(read[is_free]).all():
        raise InputError("the given model holds no design. Solve it, and load the solution.")
    return _on_bounds(read, variables)


def _on_bounds(read: Floats, variables: DesignVariables) -> Floats:
    clipped = np.clip(read, variables.lower, variables.upper)
    return np.where(abs(read - clipped) < _NEARLY_WHOLE, clipped, read)
