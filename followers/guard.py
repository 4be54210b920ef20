"""A plain Pyomo solver cannot see a follower, and would solve another model without a word.

Every solver interface and writer lists the model's constraints or its objectives first. So each
follower holds an empty set of each, which refuses to be listed by them, and by them alone.
"""

import inspect
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.constraint import IndexedConstraint
from pyomo.core.base.objective import IndexedObjective

from ..algebra.components import add_under_free_name
from ..algebra.pyomo_types import Block, Model
from ..models.errors import InputError

_OURS = __name__.partition(".")[0] + "."
_SOLVERS = (
    "pyomo.repn.", "pyomo.opt.", "pyomo.solvers.", "pyomo.neos.", "pyomo.contrib.appsi.",
    "pyomo.contrib.solver.", "pyomo.contrib.pynumero.", "pyomo.contrib.gdpopt.",
    "pyomo.contrib.mindtpy.",
)  # fmt: skip


class _Guard:
    parent_block: Any

    def keys(self, *arguments: object, **options: object) -> object:
        self._refuse_solvers()
        return super().keys(*arguments, **options)  # type: ignore[misc]

    def values(self, *arguments: object, **options: object) -> object:
        self._refuse_solvers()
        return super().values(*arguments, **options)  # type: ignore[misc]

    def _refuse_solvers(self) -> None:
        frame = inspect.currentframe()
        while frame is not None:
            module = frame.f_globals.get("__name__", "")
            if module.startswith(_SOLVERS):
                raise InputError(
                    f"{self.parent_block().name} is a follower, whose response a plain Pyomo "
                    "solver or writer would leave out. Use el.solve(model), "
                    'SolverFactory("equilane") or el.export(model, path). For a solver of your '
                    "own, use el.solve(model, solver=...) or el.single_level(model)."
                )
            frame = None if module.startswith(_OURS) and module != __name__ else frame.f_back


class ConstraintGuard(_Guard, IndexedConstraint):  # type: ignore[misc]
    pass


class ObjectiveGuard(_Guard, IndexedObjective):  # type: ignore[misc]
    pass


def add_guards(block: Block) -> None:
    add_under_free_name(block, "needs_equilane", ConstraintGuard(pyo.Any))
    add_under_free_name(block, "needs_equilane_too", ObjectiveGuard(pyo.Any))


def drop_guards(model: Model) -> None:
    """For a copy whose followers have been written out."""
    for component in list(model.component_objects((pyo.Constraint, pyo.Objective))):
        if isinstance(component, _Guard):
            component.parent_block().del_component(component)
