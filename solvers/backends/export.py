"""Export a whole model, or its followers at one design, with a side file of the names."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...formulations.rewrites.beckmann import add_beckmann
from ...formulations.rewrites.piecewise import DEFAULT_SEGMENTS
from ...models.arrays import Floats
from ...models.errors import InputError, unknown
from ...models.files import replacing, write_text
from ..evaluation.bilevel import Bilevel
from ..evaluation.evaluator import Evaluator
from ..responders.responder import TIGHT_GAP, store_outputs
from .single_level import SingleLevel, copy_model
from .solver_files import FORMATS, LINEAR_FORMATS, Labels, write_model


def export(
    bilevel: Bilevel, path: Path, design: Floats, follower_only: bool, segments: int | None
) -> list[Path]:
    """`design` is the followers' given design, or else a nonlinear file's starting point."""
    suffix = path.suffix.lower()
    if suffix not in FORMATS:
        raise InputError(f"{path}: {unknown('format', suffix, FORMATS)}")
    if segments is None and suffix in LINEAR_FORMATS:
        segments = DEFAULT_SEGMENTS
    if follower_only:
        model, labels = _followers_alone(bilevel, design, segments), Labels()
    else:
        single = SingleLevel(bilevel, segments)
        if segments is None:
            single.start_from(Evaluator(bilevel)(design, TIGHT_GAP))
        model, labels = single.model, Labels(single.variables)

    with replacing(path) as draft:
        columns, rows = write_model(model, draft, labels)
    names = {label: component.name for label, component in labels.components.items()}
    listing = json.dumps({"format": 1, "names": names}, indent=1)
    side_files = {path.with_name(f"{path.name}.names.json"): listing}
    if suffix == ".nl":
        side_files[path.with_suffix(".col")] = "\n".join(columns)
        side_files[path.with_suffix(".row")] = "\n".join(rows)
    for side_file, text in side_files.items():
        write_text(side_file, text + "\n")
    return [path, *side_files]


def _followers_alone(bilevel: Bilevel, design: Floats, segments: int | None) -> Any:
    """Beckmann's programs of all equilibria, which share nothing once the design is fixed."""
    chosen = [it for it in bilevel.followers if it.block.follower.is_congested] or bilevel.followers
    if not chosen:
        raise InputError("the model has no follower to export.")
    model, twins = copy_model(bilevel.model)
    for component in list(model.component_objects((pyo.Objective, pyo.Constraint))):
        component.deactivate()
    for variable, number in zip(bilevel.design.variables, design.tolist(), strict=True):
        twins[id(variable)].fix(number, skip_validation=True)
    terms = []
    for follower in chosen:
        block = twins[id(follower.block)]
        response = follower.responder(design, TIGHT_GAP, follower.before)
        if not np.isfinite(response.outputs).all():
            raise InputError(f"{block.name}: at this design some trips have no route.")
        for flow in (block.component("flow") or {}).values():
            flow.unfix()
            flow.bounds = None, None
        block.time.unfix()
        store_outputs(block, response)
        block.time.fix()
        terms.append(add_beckmann(block, segments=segments))
    model.add_component("follower_objective", pyo.Objective(expr=sum(terms)))
    return model
