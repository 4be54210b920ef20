"""The planner's variables as one vector, and as the `design` of a result."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pyomo.environ as pyo

from ..algebra.arrays import touched
from ..algebra.pyomo_types import Index, Model, Variable
from ..algebra.ranges import bounds_now
from ..algebra.record import model_and_scenarios, record_of
from ..algebra.sizes import Sizes
from ..algebra.terms import Row, bounds_of_variable, listed_values, misfixed, suffix_of
from ..followers.follower import followers, output_parts
from ..models.arrays import Flags, Floats
from ..models.errors import InputError, unknown
from ..solvers.symbolic.translator import Translator
from .definitions import definitions

# A variable's name, with its value or its values by index.
Design: TypeAlias = dict[str, Any]

# As a share of a variable's typical size. A loose bound may inflate that, so it counts up to 1.
_CRUMB = 1e-8


def nearest_allowed(values: Floats, is_integer: Flags, menus: dict[int, Floats]) -> Floats:
    """With each integer at its nearest whole or listed value. It may be a row of designs."""
    nearest = np.where(is_integer, np.round(values), values)
    for place, menu in menus.items():
        if len(menu):
            listed = menu[np.abs(menu - values[..., place, None]).argmin(axis=-1)]
            nearest[..., place] = np.where(np.isnan(values[..., place]), np.nan, listed)
    return nearest


class DesignVariables:
    """Every variable that is not a follower's output. A fixed one has equal bounds."""

    def __init__(self, model: Model) -> None:
        blocks = followers(model)
        outputs = {id(part) for block in blocks for part in output_parts(block)}
        own = (
            component
            for component in model.component_objects(pyo.Var)
            if id(component) not in outputs
        )
        entries = {id(variable): variable for component in own for variable in touched(component)}
        self.variables = [
            entry
            for key, entry in entries.items()
            if key not in outputs and id(entry.parent_component()) not in outputs
        ]
        # By place: the values of a variable whose domain lists them. It counts as an integer.
        self.menus = {
            place: np.array(listed)
            for place, listed in enumerate(map(listed_values, self.variables))
            if listed is not None
        }
        self.is_integer = np.array([variable.is_integer() for variable in self.variables], bool)
        self.is_integer[list(self.menus)] = True
        stated = suffix_of(model, "do_nothing")
        projects = {
            id(project)
            for home in model_and_scenarios(model)
            for project in record_of(home).projects
        }
        self.do_nothing = np.array(
            [_today(variable, stated, projects) for variable in self.variables], float
        )
        self.position = {id(variable): place for place, variable in enumerate(self.variables)}
        # What the followers read of the design, where an equation defines it.
        self.definitions = definitions(model, blocks, self.position)
        for place, algebra in self.definitions.items():
            own = self.variables[place]
            if own not in stated and own.parent_component() not in stated:
                today = dict(zip(self.position, self.do_nothing.tolist(), strict=True))
                self.do_nothing[place] = Translator([], today)(algebra, own)

    def excludes_doing_nothing(self) -> Flags:
        lower, upper = np.array(list(map(bounds_now, self.variables))).reshape(-1, 2).T
        return np.asarray((self.do_nothing < lower) | (self.do_nothing > upper))

    def measure(self, rows: Sequence[Row], known: Mapping[int, float]) -> None:
        """Each variable's typical size, from its bounds and these rows that hold it."""
        self.sizes = np.array(list(map(Sizes(rows, known=known).of_variable, self.variables)))

    def read_bounds(self) -> None:
        """Apart from the rest, as a bound may read a `_before` figure."""
        bounds = np.array([_bounds(variable) for variable in self.variables]).reshape(-1, 2)
        self.lower, self.upper = bounds[:, 0], bounds[:, 1]
        # What is wrong with the values at which variables are fixed.
        self.faults = [
            fault for variable in self.variables if variable.fixed and (fault := misfixed(variable))
        ]

    def __len__(self) -> int:
        return len(self.variables)

    def current(self) -> Floats:
        """The values that the variables hold now."""
        held = np.array([variable.value for variable in self.variables], dtype=float)
        return self.rounded(np.where(np.isnan(held), self.do_nothing, held))

    def rounded(self, values: Floats) -> Floats:
        """Without the crumbs that a solver leaves on whole numbers and at bounds."""
        return self.snapped(self.nearest(values))

    def nearest(self, values: Floats) -> Floats:
        return nearest_allowed(values, self.is_integer, self.menus)

    def snapped(self, values: Floats) -> Floats:
        """What lies beyond a bound, or a crumb inside it, is put on it."""
        crumb = _CRUMB * np.minimum(self.upper - self.lower, np.minimum(self.sizes, 1.0))
        snapped = np.where(values < self.lower + crumb, self.lower, values)
        return np.asarray(np.where(snapped > self.upper - crumb, self.upper, snapped) + 0.0)

    def describe(self, values: Floats, places: Iterable[int] | None = None) -> Design:
        design: Design = {}
        for at in range(len(self)) if places is None else places:
            variable, number = self.variables[at], values.item(at)
            shown = int(number) if self.is_integer[at] and number.is_integer() else number
            name, index = _name_and_index(variable)
            if index is None:
                design[name] = shown
            else:
                design.setdefault(name, {})[index] = shown
        return design

    def read(self, design: Mapping[str, Any], place: object) -> Floats:
        """The vector of a design. What it leaves out is NaN."""
        positions: dict[str, dict[str | None, int]] = {}
        for position, variable in enumerate(self.variables):
            name, index = _name_and_index(variable)
            positions.setdefault(name, {})[index] = position
        values = np.full(len(self), np.nan)
        for name, given in design.items():
            if name not in positions:
                raise InputError(f"{place}: {unknown('design variable', name, positions)}")
            if isinstance(given, list | tuple | set):
                given = dict.fromkeys(given, 1)
            for index, number in (given if isinstance(given, Mapping) else {None: given}).items():
                key = index_text(index)
                if key not in positions[name]:
                    indices = [known for known in positions[name] if known is not None]
                    raise InputError(f"{place}: {name}: {unknown('index', key, indices)}")
                if not isinstance(number, int | float | np.number) or not -1e30 < number < 1e30:
                    raise InputError(f"{place}: {name}[{key}] must be a number, not {number!r}.")
                values[positions[name][key]] = number
        return values


def index_text(index: Index) -> str | None:
    if index is None:
        return None
    return ",".join(map(str, index)) if isinstance(index, tuple) else str(index)


def _name_and_index(variable: Variable) -> tuple[str, str | None]:
    return variable.parent_component().name, index_text(variable.index())


def _today(variable: Variable, stated: Any, projects: set[int]) -> float:
    """As the Suffix `do_nothing` says. Else a modeler's constant is itself, and all else is 0."""
    component = variable.parent_component()
    if variable.fixed and (variable.value is None or not math.isfinite(variable.value)):
        raise InputError(str(misfixed(variable)))
    if stated and (given := stated.get(variable, stated.get(component))) is not None:
        return float(pyo.value(given))
    if id(component) in projects:
        return 0.0
    if variable.fixed:
        return float(variable.value)
    lower, upper = (
        limit if limit is None else pyo.value(limit, exception=False)
        for limit in (variable.lower, variable.upper)
    )
    return float(lower) if lower is not None and lower == upper else 0.0


def _bounds(variable: Variable) -> tuple[float, float]:
    if variable.fixed:
        return variable.value, variable.value
    if (listed := listed_values(variable)) is not None:
        return (listed[0], listed[-1]) if listed else (1.0, 0.0)
    lower, upper = bounds_of_variable(variable)
    if variable.is_integer():
        return float(np.ceil(lower - 1e-9)), float(np.floor(upper + 1e-9))
    return lower, upper
