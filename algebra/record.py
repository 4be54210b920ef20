"""What Equilane knows of a model or a block beside its components, under one reserved name."""

from collections.abc import Callable
from dataclasses import dataclass, field
from html import escape
from typing import Any, NamedTuple

import pyomo.environ as pyo

from ..models.arrays import Fields
from ..models.case import Case
from ..models.errors import InputError
from .pyomo_types import Algebra, Block, Component, Model, Variable

RESERVED = "equilane"


class Shared(NamedTuple):
    """A decision that all scenarios share, as one of them had it."""

    variable: Variable
    # The name of its block, within the scenario.
    place: str
    lower: Algebra
    upper: Algebra
    fixed_at: float | None


class Joined(NamedTuple):
    """How a model over scenarios was made."""

    risk: str
    recourse: list[str]
    notes: list[str]
    # Its own components, each with its state then.
    as_built: list[tuple[Any, Any]]


@dataclass
class Record:
    # The case that the model was built from, and the modeler's files that have shaped it.
    case: Case | None = None
    scripts: list[Any] = field(default_factory=list)
    # The metrics of which more is better, and those that have a `_before` Param, by name.
    goods: list[str] = field(default_factory=list)
    kept_before: list[str] = field(default_factory=list)
    # The variables that are 0 if nothing is done, even where they are fixed.
    projects: list[Component] = field(default_factory=list)
    # The figures that come from another solve, each with the rule that finds it.
    calibrations: dict[str, Callable[..., Any]] = field(default_factory=dict)
    # The data that other algebra reads, in case a modeler replaces it by name.
    declared: Fields = field(default_factory=dict)
    # What each solve calls first, with its arguments.
    steps: list[tuple[Callable[..., object], tuple[Any, ...]]] = field(default_factory=list)
    # Variables with an upper bound that no one stated, each with that bound.
    default_limits: list[tuple[Variable, Algebra]] = field(default_factory=list)
    # Of a follower: the duals that were asked for, each with its constraint, and its demand curve.
    duals: list[tuple[Component, Component]] = field(default_factory=list)
    # That of the straight demand curve that a follower with groups was built with.
    elasticity: Algebra = None
    # Of a single-level form: how large its variables and rows tend to be.
    sizes: Any = field(default_factory=pyo.ComponentMap)
    # Of a model over scenarios.
    joined: Joined | None = None
    # Of each scenario: the decisions that it shares, and its objective.
    shared: list[Shared] = field(default_factory=list)
    goal: Component = None
    # Why the objective's own figures are in doubt, so that no plan can be proven best.
    unproven: list[str] = field(default_factory=list)
    # What fills the `_before` Params, while they have yet to be.
    awaited: Callable[[Model], object] | None = None
    # Whether the solve in hand has left its plan in the variables.
    holds_answer: bool = False


def record_of(block: Block) -> Record:
    """It is made on first use."""
    if (record := vars(block).get(RESERVED)) is None:
        setattr(block, RESERVED, record := Record())
    if not isinstance(record, Record):
        raise InputError(f"the name `{RESERVED}` is reserved. Give that component another.")
    return record


def records_in(model: Model) -> list[tuple[Block, Record]]:
    """Those of the blocks that have one, the model's own among them."""
    blocks = model.block_data_objects(active=True)
    return [(block, record_of(block)) for block in blocks if RESERVED in vars(block)]


def model_and_scenarios(model: Model) -> list[Block]:
    """The model, and each block that was a model before it became a scenario."""
    scenarios = model.scenario.values() if record_of(model).joined else ()
    return [model, *(home for block in scenarios for home in model_and_scenarios(block))]


class BuiltModel(pyo.ConcreteModel):  # type: ignore[misc]
    """`case` reads from the record, unless a component has taken the name."""

    def __getattr__(self, name: str) -> Any:
        if name == "case" and RESERVED in vars(self):
            return record_of(self).case
        return super().__getattr__(name)

    def _repr_html_(self) -> str:
        """For a notebook: the model's own components. `pprint()` would list every entry."""
        kinds = {
            "Design": pyo.Var, "Objective": pyo.Objective, "Constraints": pyo.Constraint,
            "Metrics": pyo.Expression, "Blocks": pyo.Block,
        }  # fmt: skip
        rows = ""
        for label, kind in kinds.items():
            own = self.component_objects(kind, active=True, descend_into=False)
            rows += f"<tr><th>{label}</th><td>{escape(', '.join(map(_in_brief, own)))}</td></tr>"
        return f"<p>A Pyomo model: {escape(self.name)}</p><table>{rows}</table>"


def _in_brief(component: Component) -> str:
    if component.is_indexed():
        return f"{component.name} ({len(component):,})"
    if component.ctype is not pyo.Objective or component.expr is None:
        return str(component.name)
    is_on_a_metric = getattr(component.expr, "ctype", None) is pyo.Expression
    return f"{component.sense.name} {(component.expr if is_on_a_metric else component).name}"


def case_of(model: Model) -> Case:
    """For a model that was built from one."""
    case = record_of(model).case
    assert case is not None
    return case


def problem_of(model: Model) -> str:
    return "custom" if (case := record_of(model).case) is None else case.problem


def warnings_of(model: Model) -> tuple[str, ...]:
    return () if (case := record_of(model).case) is None else case.warnings


def goods_of(model: Model) -> tuple[str, ...]:
    return tuple(record_of(model).goods)
