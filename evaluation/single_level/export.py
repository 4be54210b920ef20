"""Export a whole model, or its followers at one design, with a side file of the names."""

import json
import logging
import re
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

from ...algebra.components import add_under_free_name, copy_model
from ...algebra.pyomo_types import Model
from ...algebra.rewrites.scaling import Scaling
from ...followers.follower import leaders_own, outputs_of
from ...followers.guard import drop_guards
from ...followers.network.duality import DEFAULT_SEGMENTS
from ...followers.responder import store_outputs
from ...followers.response import TIGHT_GAP
from ...models.arrays import Floats
from ...models.errors import InputError, unknown
from ...models.files import replacing, write_text
from ...solvers.solver_files import FORMATS, LINEAR_FORMATS, Labels, write_model
from ..bilevel import Bilevel
from ..evaluator import Evaluator
from ..task import Task
from .form import SingleLevel
from .start import starting_solution

# A network's equations get a fifth of solvers' usual tolerance. With none, SCIP's presolving fixes
# flows at rounded values, and then cuts off the true optimum of about one small case in 25.
_ROOM = 2e-7


def export(
    task: Task,
    path: Path,
    design: Floats,
    follower_only: bool,
    segments: int | None,
) -> list[Path]:
    """`design` is the followers' given design, or else that of the starting solution."""
    suffix = path.suffix.lower()
    if suffix not in FORMATS:
        raise InputError(f"{path}: {unknown('format', suffix, (*FORMATS, '.tex'))}")
    if segments is None and suffix in LINEAR_FORMATS:
        segments = DEFAULT_SEGMENTS
    if follower_only:
        model, labels = _followers_alone(task.bilevel, design, segments), Labels()
        scaling = Scaling(model, (), {})
        scaling.rewrite(is_for_others=True, is_for_a_file=True)
        notes, start = scaling.notes, None
    else:
        single = for_others(task, design, segments, is_for_a_file=True)
        assert single.scaling is not None
        model, labels, scaling = single.model, Labels(single.variables), single.scaling
        notes = single.notes
        # A nonlinear file holds its start itself.
        start = starting_solution(task, single, design) if suffix in LINEAR_FORMATS else None

    (goal,) = model.component_data_objects(pyo.Objective, active=True)
    sign = -1 if suffix == ".mps" and not goal.is_minimizing() else 1
    with replacing(path) as draft:
        columns, rows = write_model(model, draft, labels)
    names = {label: component.name for label, component in labels.components.items()}
    written = set(map(id, labels.components.values()))
    say(notes)
    divisors = {labels(component): divisor for component, divisor in scaling.divisors.items()}
    for variable, (unit, twin) in scaling.twins.items():
        if id(variable) not in written and id(twin) in written:
            names[labels(twin)], divisors[labels(twin)] = variable.name, unit
    about = {"objective": labels(goal), "objective_sign": sign, "notes": notes}
    listing = json.dumps({"format": 1, **about, "divided_by": divisors, "names": names}, indent=1)
    side_files = {path.with_name(f"{path.name}.names.json"): listing}
    if suffix == ".nl":
        side_files[path.with_suffix(".col")] = "\n".join(columns)
        side_files[path.with_suffix(".row")] = "\n".join(rows)
    if start is not None:
        in_file = set(re.findall(r"\w+", path.read_text("utf-8")))
        side_files[path.with_name(f"{path.name}.start.sol")] = start.text(labels, in_file, sign)
    for side_file, text in side_files.items():
        write_text(side_file, text + "\n")
    return [path, *side_files]


def for_others(
    task: Task,
    design: Floats | None,
    segments: int | None,
    is_for_a_file: bool = False,
) -> SingleLevel:
    """The single-level form, well scaled as written. A nonlinear one starts at the design."""
    single = SingleLevel(task.bilevel, segments)
    start = [task.evaluator(design, TIGHT_GAP)] if segments is None and design is not None else []
    single.rescale([*task.samples, *start], True, is_for_a_file)
    single.loosen_equations(_ROOM)
    if segments is not None:
        single.forget_values()
    return single


def say(notes: list[str]) -> None:
    for note in notes:
        logging.getLogger("equilane").warning(note)


def _followers_alone(bilevel: Bilevel, design: Floats, segments: int | None) -> Model:
    """The followers' own programs, which share nothing once all that they read is fixed."""
    chosen = [
        follower for follower in bilevel.followers if not follower.block.follower.is_auxiliary
    ]
    if not (chosen := chosen or bilevel.followers):
        raise InputError("the model has no follower to export.")
    for follower in (
        follower
        for follower in chosen
        if any(up is other for up in follower.upstream for other in chosen)
    ):
        raise InputError(
            f"{follower.block.name} reads another follower, so they are not one program."
        )
    model, twins = copy_model(bilevel.model)
    drop_guards(model)
    blocks = [twins[id(follower.block)] for follower in chosen]
    for component in list(leaders_own(model, (pyo.Objective, pyo.Constraint), blocks)):
        component.deactivate()
    for variable, number in zip(bilevel.design.variables, design.tolist(), strict=True):
        twins[id(variable)].fix(number, skip_validation=True)
    terms = []
    for original, response in bilevel.all_responses(
        Evaluator(bilevel)(design, TIGHT_GAP).responses
    ):
        block = twins[id(original)]
        for output in block.follower.planner_outputs(block):
            output.unfix()
            output.bounds = None, None
        store_outputs(outputs_of(block), response)
        if not any(block is kept for kept in blocks):
            for output in outputs_of(block):
                output.fix()
        elif not np.isfinite(response.outputs).all():
            why = response.why or f"{block.name}: some trips have no route"
            raise InputError(f"at this design, {why}.")
        else:
            terms.append(block.follower.add_standalone(block, segments))
    add_under_free_name(model, "follower_objective", pyo.Objective(expr=sum(terms)))
    return model
