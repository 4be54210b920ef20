"""What a formulation declares beside its algebra: its data, doing nothing, goods, calibration."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import pyomo.environ as pyo

from .components import declare, declared_params, figures_of, on_each_solve
from .data_params import require_data
from .pyomo_types import Algebra, ByIndex, Component, Index, Model, Variable
from .record import record_of

_SIGNED = ("discount_rate", "growth_constant", "scales", "budget")
# A bound that binds along with the budget would take a share of the budget's dual.
_ROOM = 1.01


def add_data(model: Model, **figures: float | ByIndex[float] | None) -> None:
    """Add each of the `figures` as a mutable Param in the block `data`.

    Each is one number, or a mapping with one for each key. None adds nothing.
    """
    if model.component("data") is None:
        model.data = pyo.Block()
    for name, given in figures.items():
        if given is not None and given != {}:
            index = [list(given)] if isinstance(given, Mapping) else []
            for figure in given.values() if isinstance(given, Mapping) else [given]:
                require_data(f"data.{name}", figure)
            within = pyo.Reals if name in _SIGNED else pyo.NonNegativeReals
            param = pyo.Param(*index, initialize=given, mutable=True, within=within)
            model.data.add_component(name, param)
            declare(model, [param])


def mark_data(*params: Component) -> None:
    """Say that these mutable `params`, outside the block `data`, are data too."""
    declare(params[0].model(), list(params))


def mark_projects(*variables: Variable) -> None:
    """These variables are 0 if nothing is done, even where a modeler fixes them."""
    record_of(variables[0].model()).projects += variables


def set_do_nothing(variable: Variable, values: ByIndex[float]) -> None:
    """Give the `values` of an indexed `variable` if nothing is done, even where it is fixed."""
    if (model := variable.model()).component("do_nothing") is None:
        model.do_nothing = pyo.Suffix(direction=pyo.Suffix.LOCAL)
    model.do_nothing.update((variable[index], number) for index, number in values.items())


def mark_goods(*metrics: Component) -> None:
    """Say that more of these `metrics` is better. Fronts take other Expressions as costs."""
    record_of(metrics[0].model()).goods += [metric.local_name for metric in metrics]


def objective_named(model: Model, name: str) -> Component:
    """An Objective on the metric `name`, as `z5` or `access_protected`. It maximizes a good."""
    if (metric := model.component(name)) is None:
        families = [name[:at] for at, letter in enumerate(name) if letter == "_"] or [name]
        indexed = (own for own in families if name[len(own) + 1 :] in _keys_of(model, own))
        family = next(indexed, families[0])
        metric = getattr(model, family)[name[len(family) + 1 :]]
    is_good = metric.parent_component().name in record_of(model).goods
    return pyo.Objective(expr=metric, sense=pyo.maximize if is_good else pyo.minimize)


def _keys_of(model: Model, name: str) -> Any:
    component = model.component(name)
    return component if component is not None and component.is_indexed() else ()


def keep_before(*metrics: Component) -> None:
    """Add `NAME_before` beside each Expression in `metrics`: its value if nothing is done."""
    for metric in metrics:
        index = [metric.index_set()] if metric.is_indexed() else []
        before = pyo.Param(*index, mutable=True, within=pyo.Any, initialize=math.nan)
        metric.model().add_component(f"{metric.local_name}_before", before)
        record_of(metric.model()).kept_before.append(metric.local_name)


class Calibration(Protocol):
    """What a rule that is given to `calibrate` can use.

    - `parameters`: the case's, as they were stated.
    - `solve(purpose, edit=None, **changes)`: the `Result` of this same formulation, with some
      parameters changed and `edit(model)` applied. `purpose` labels its progress.
    - `warn(warning)`: add a warning to every result of the model.
    """

    parameters: Any

    def solve(
        self, purpose: str, edit: Callable[[Model], object] | None = None, **changes: Any
    ) -> Any:
        """The `Result` of this same formulation, with these parameters changed and this edit."""

    def warn(self, warning: str) -> None:
        """Add a warning to every result of the model."""


def calibrate(param: Component, rule: Callable[[Calibration], Any]) -> None:
    """Say that a `param` in `data` comes from another solve.

    `rule` takes a `Calibration`, and returns the case's parameter of that name. `el.build` fills it
    in. If the data then changes it is found again, unless it was set by hand.
    """
    record_of(param.model()).calibrations[param.local_name] = rule


def set_default_limit(variable: Variable, most: Algebra) -> None:
    """Give a `variable` the upper bound `most`, which the search needs and no one stated.

    A plan that lies on it gets a warning.
    """
    variable.setub(most)
    record_of(variable.model()).default_limits.append((variable, variable.upper))


def limit_by_budget(most: Component, budget: Component, spent: Component, power: float) -> None:
    """Keep each entry of the Param `most` within what the whole budget buys, which aids a search.

    It holds while the Constraint `budget` and the Expression `spent` stand as they are now:
    Σ `data.cost` × amount^power ≤ `data.budget`.
    """
    as_built = budget, budget.expr, spent, spent.expr, power
    arguments = most.model(), most, figures_of(most), figures_of(most), as_built
    _limit_by_budget(*arguments)
    on_each_solve(most.model(), _limit_by_budget, *arguments)


def _limit_by_budget(
    model: Model,
    limits: Component,
    stated: dict[Index, float],
    last: dict[Index, float],
    as_built: tuple[Any, ...],
) -> None:
    budget, row, spent, total, power = as_built
    if limits.model() is None:
        return
    data = declared_params(model)
    stands = (
        budget.parent_block() is model
        and budget.active
        and budget.expr is row
        and spent.expr is total
    )
    for key, most in limits.items():
        if most.value != last[key]:
            stated[key] = most.value
        cost = data["data.cost"][key].value if stands else 0
        bought = (data["data.budget"].value / cost) ** (1 / power) if cost else stated[key]
        most.value = last[key] = min(stated[key], _ROOM * bought)
