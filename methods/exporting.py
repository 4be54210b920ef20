"""A model as one level, for other solvers: in Pyomo or in a file."""

from pathlib import Path
from typing import Any

import numpy as np

from ..algebra.pyomo_types import Model
from ..evaluation.design_files import read_design
from ..evaluation.single_level.export import export as write
from ..evaluation.single_level.export import for_others, say
from ..evaluation.task import Task
from ..followers.network.duality import DEFAULT_SEGMENTS
from ..models.files import write_text
from ..reports.latex.document import to_latex


def single_level(model: Model, linear: bool = False, *, segments: int = DEFAULT_SEGMENTS) -> Model:
    """An ordinary Pyomo model of the whole problem, with the followers written as constraints.

    It is a copy, with the same component names. If `linear`, it is a MILP with `segments` steps
    in each delay curve. Else it is exact, and starts at the design that the variables hold.
    """
    task = Task.of(model)
    single = for_others(task, task.bilevel.design.current(), segments if linear else None)
    say(single.notes)
    return single.as_plain_model()


def export(
    model: Model,
    path: str | Path,
    *,
    follower: bool = False,
    design: Any = None,
    segments: int | None = None,
) -> list[Path]:
    """Write the model as one level, and return the files written.

    - `path`: ends in .nl or .gms for the exact program, or in .lp or .mps for a linear one.
      With .tex it is the mathematics of `to_latex`, as a document.
    - `segments`: the steps in each delay curve of a linear program.
    - `design`: the plan of the starting solution, which is written beside the model. By default
      it is the one that the variables hold.
    - `follower`: write the travellers' own program instead, at that plan.

    An .mps file always minimizes, so a maximized objective has its sign turned there.
    """
    if Path(path).suffix.lower() == ".tex":
        write_text(Path(path), to_latex(model).as_document())
        return [Path(path)]
    task = Task.of(model)
    variables = task.bilevel.design
    at = variables.current() if design is None else read_design(design, variables, task.space)
    return write(task, Path(path), np.nan_to_num(at), follower, segments)
