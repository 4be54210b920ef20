"""Write a Pyomo model as .nl, .lp, .mps or .gms, under names that are readable and safe."""

import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

import pyomo.core.expr as ex
import pyomo.environ as pyo
from pyomo.common.errors import PyomoException
from pyomo.common.log import LoggingIntercept
from pyomo.repn.plugins.nl_writer import NLWriter

from ..algebra.components import active_algebra
from ..algebra.pyomo_internals.attributes import drop_borrowed_entries
from ..algebra.pyomo_types import Component, Model, Variable
from ..algebra.terms import holds
from ..models.errors import InputError

LINEAR_FORMATS = (".lp", ".mps")
FORMATS = (".nl", ".gms", *LINEAR_FORMATS)

# GAMS takes 63 characters, Pyomo adds a few to a row's name, and a clash adds a number.
_LONGEST = 48
# Words that GAMS or the LP format keep for themselves, and that a component might bear.
_RESERVED = """
    abs all and binaries binary bin bound bounds card ceil display else end eps equation equations
    exp file floor for free gen general generals if inf infinity integer integers log loop max
    maximize maximum min minimize minimum model models na negative no not option or ord parameter
    positive power prod put scalar semi set sets sign smax smin solve sos sqr sqrt st subject sum
    system table time using variable variables while yes continuous int maximise minimise s1 s2
    semis sos1 sos2 such that to
"""
# Readers take these openings for a number, even in `inflow` and `nanny`.
_LIKE_A_NUMBER = re.compile("[0-9]|$|e([0-9]|$)|inf|nan", re.IGNORECASE)
# Pyomo writes an objective's constant as a multiple of this variable, which is 1.
CONSTANT = "ONE_VAR_CONSTANT"
SIGN_NOTE = "The model maximizes. This file minimizes the objective with its sign turned."


class Labels:
    """Each component's name in a file. Names in `first` never depend on the rest of the model."""

    def __init__(self, first: Iterable[Variable] = ()) -> None:
        self._labels: dict[int, str] = {}
        self._taken = set(_RESERVED.split())
        self.components: dict[str, Component] = {}
        for component in first:
            self(component)

    def __call__(self, component: Component) -> str:
        if id(component) not in self._labels:
            plain = unicodedata.normalize("NFKD", component.name).encode("ascii", "ignore").decode()
            stem = re.sub("[^A-Za-z0-9]+", "_", plain).strip("_")[:_LONGEST]
            stem = label = f"x_{stem}" if _LIKE_A_NUMBER.match(stem) else stem
            copy = 1
            while label.lower() in self._taken:
                copy += 1
                label = f"{stem}_v{copy}"
            self._taken.add(label.lower())
            self._labels[id(component)], self.components[label] = label, component
        return self._labels[id(component)]


def write_model(model: Model, path: Path, labels: Labels) -> tuple[list[str], list[str]]:
    """For .nl, which holds no names, returns those of the columns and of the rows, in order."""
    suffix = path.suffix.lower()
    model.name = re.sub("[^A-Za-z0-9_-]+", "_", model.name) or "model"
    for hint in model.component_objects(pyo.Suffix):
        hint.direction = pyo.Suffix.LOCAL
    if suffix == ".gms":
        _refuse_conditionals(model)
    try:
        with LoggingIntercept(module="pyomo"):
            if suffix == ".mps":
                _write_mps(model, path, labels)
                return [], []
            if suffix != ".nl":
                options = {"labeler": labels} | ({"put_results": None} if suffix == ".gms" else {})
                kind = {".lp": "lp", ".gms": "gams"}[suffix]
                model.write(str(path), format=kind, io_options=options)
                return [], []
            with path.open("w", encoding="utf-8", newline="") as file:
                written = NLWriter().write(
                    model, file, linear_presolve=False, scale_model=False,
                    export_defined_variables=False, skip_trivial_constraints=False,
                )  # fmt: skip
    except (PyomoException, ValueError, RuntimeError, ArithmeticError) as error:
        raise InputError(f"the model cannot be written as {suffix}: {error}") from error
    rows = [*written.constraints, *written.objectives]
    return list(map(labels, written.variables)), list(map(labels, rows))


def _write_mps(model: Model, path: Path, labels: Labels) -> None:
    """Always a minimization: GLPK rejects `OBJSENSE`, and CBC ignores it."""
    (goal,) = model.component_data_objects(pyo.Objective, active=True)
    if is_turned := not goal.is_minimizing():
        goal.expr, goal.sense = -goal.expr, pyo.minimize
    # The writer goes block by block, and would meet a variable again wherever it is referred to.
    for view in (
        component for component in model.component_objects(pyo.Var) if component.is_reference()
    ):
        drop_borrowed_entries(view)
    options = {"labeler": labels, "skip_objective_sense": True}
    model.write(str(path), format="mps", io_options=options, int_marker=True)
    # CBC takes a file for fixed columns unless its name says otherwise.
    text = re.sub("(?m)^(NAME .*)", r"\1 FREE", path.read_text("utf-8"), count=1)
    path.write_text(f"* {SIGN_NOTE}\n" * is_turned + text, "utf-8")


def _refuse_conditionals(model: Model) -> None:
    for component, expression in active_algebra(model):
        if holds(expression, lambda node: isinstance(node, ex.Expr_ifExpression)):
            raise InputError(f"{component.name} holds an Expr_if, which .gms cannot take. Use .nl.")
