"""The trade-off between two or three metrics, and the price of fairness along it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from ..algebra.pyomo_types import Component, Model
from ..algebra.record import goods_of, problem_of, warnings_of
from ..evaluation.bilevel import check_model
from ..evaluation.design import DesignVariables
from ..evaluation.evaluator import GAP, SEARCH_GAP, WATCHED, Evaluator
from ..evaluation.log import Log
from ..evaluation.task import Task
from ..evaluation.workers import Workers
from ..exact.enumeration.listing import all_designs, count_plans
from ..exact.result_fields import metric_expressions
from ..followers.response import NONE, TIGHT_GAP
from ..heuristics.genetic.nsga2 import is_usable, non_dominated, nsga2
from ..models.arrays import Floats
from ..models.errors import InputError, unknown
from ..reports.meanings import meaning_of
from ..reports.study import Chart, Series, Study
from ..solvers.running import deadline, interrupts
from ..solvers.running.budget import Budget
from ..solvers.running.progress import Progress, shown_to
from ..solvers.running.threads import one_blas_thread
from .tied_fronts import Points, points_of

_METHODS = ("auto", "exact", "nsga2", "both")
# `auto` enumerates if that takes less than this, in microseconds of `Evaluator.work`.
_AFFORDABLE = 60e6
# The hypervolume's reference point lies this share of the front's range beyond its worst values.
_MARGIN = 0.1


def pareto(
    model: Model,
    objectives: Sequence[str],
    method: str = "auto",
    *,
    seed: int = 0,
    time_limit: float | None = None,
    population: int = 50,
    generations: int = 40,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Study:
    """The plans that no other beats on all of the `objectives`, as a `Study`. `plot` draws it.

    - `objectives`: names of metrics, with efficiency first. One may begin with `min:` or `max:`.
    - `method`: "exact" (enumeration), "nsga2" or "both". "auto" is both where the plans can be
      enumerated in about a minute, and else NSGA-II.
    - `population` and `generations`: those of NSGA-II.
    - `time_limit`: seconds for each method.

    `seed`, `workers`, `scheduler` and `progress` are as in `solve`. The table `front` has a row for
    each plan, and `methods` has each front's hypervolume.
    """
    if method not in _METHODS:
        raise InputError(unknown("method", method, _METHODS))
    names, signs, expressions = _read_objectives(model, objectives)
    budget = Budget.of(time_limit)
    with deadline.limited_to(time_limit):
        task = Task.of(model, seed)
    watched = [sign * metric for sign, metric in zip(signs, expressions, strict=True)]
    task = replace(task, evaluator=Evaluator(task.bilevel, watched))
    if method == "auto":
        method = "both" if task.space.count()[0] * task.evaluator.work <= _AFFORDABLE else "nsga2"

    study = Study(kind="pareto", title=f"Trade-off between {' and '.join(names)}")
    fronts: dict[str, tuple[Floats, Floats]] = {}
    evaluations: dict[str, int] = {}
    with (
        Workers(workers, scheduler) as pool,
        shown_to(progress) as listener,
        interrupts.deferred(),
        one_blas_thread(),
    ):
        task = task.changed(workers=pool)
        for name in ("exact", "nsga2") if method == "both" else (method,):
            log = Log(task, budget := Budget(time_limit), listener)
            with deadline.limited_to(time_limit):
                designs = (
                    _enumerated(task, budget, log)
                    if name == "exact"
                    else nsga2(task, budget, log, population, generations)
                )
            if budget.was_stopped:
                study.warnings.append(f"{name} stopped early, so its front is only the best found.")
                name = "enumeration, unfinished" if name == "exact" else name
            fronts[name], evaluations[name] = (
                _confirmed(task, log, designs),
                log.evaluations,
            )
            study.warnings += [
                warning for warning in dict.fromkeys(log.warnings) if warning not in study.warnings
            ]
        study.interrupted = interrupts.requested.is_set()

    volumes = _hypervolumes({name: points for name, (_, points) in fronts.items()})
    tables = [_front_table(task, name, *front, names, signs) for name, front in fronts.items()]
    methods = [
        (front, len(fronts[front][0]), volumes[front], evaluations[front]) for front in fronts
    ]
    study.tables = {
        "front": pd.concat(tables, ignore_index=True),
        "methods": pd.DataFrame(methods, columns=["method", "plans", "hypervolume", "evaluations"]),
    }
    problem = problem_of(model)
    labels = {name: _label(name, sign, problem) for name, sign in zip(names, signs, strict=True)}
    study.charts = _charts(dict(zip(fronts, tables, strict=True)), labels, volumes)
    study.notes = _notes(tables[0], names, volumes)
    study.warnings += warnings_of(model)
    return study.model_copy(update={"objectives": names, "hypervolume": volumes, "seed": seed})


def _read_objectives(
    model: Model, objectives: Sequence[str]
) -> tuple[list[str], list[int], list[Component]]:
    check_model(model)
    metrics = metric_expressions(model)
    maximized = (*goods_of(model), "membership")
    names, signs = [], []
    for objective in objectives.split(",") if isinstance(objectives, str) else objectives:
        sense, _, name = objective.strip().partition(":")
        sense, name = (sense, name) if sense in ("min", "max") else ("", objective.strip())
        if name not in metrics:
            raise InputError(unknown("metric", name, metrics))
        is_maximized = sense == "max" or (
            not sense and metrics[name].parent_component().name in maximized
        )
        names.append(name)
        signs.append(-1 if is_maximized else 1)
    if len(names) not in (2, 3) or len(set(names)) < len(names):
        raise InputError(f"a front needs two or three different metrics, not {', '.join(names)}.")
    return names, signs, [metrics[name] for name in names]


def _enumerated(task: Task, budget: Budget, log: Log) -> Floats:
    count, in_words = count_plans(task, budget)
    designs = np.empty((0, len(task.bilevel.design)))
    points = np.empty((0, task.evaluator.score_width - WATCHED))
    batches, is_sure = ((batch, SEARCH_GAP) for batch in all_designs(task)), True
    budget.was_stopped = True
    with suppress(interrupts.Stopped):
        found = task.workers.map(points_of, task.evaluator, batches)
        for batch, own in zip(all_designs(task), found, strict=True):
            log.evaluations += len(batch)
            is_sure &= _is_sure(task, log, own)
            usable = is_usable(own.scores)
            designs = np.vstack([designs, own.designs[usable]])
            points = np.vstack([points, own.scores[usable, WATCHED:]])
            kept = non_dominated(points)
            designs, points = designs[kept], points[kept]
            log.say(f"Enumerating {in_words}: {log.evaluations:,} done")
            if log.evaluations < count and (
                interrupts.requested.is_set() or not budget.seconds_left
            ):
                raise interrupts.Stopped
        budget.was_stopped = not is_sure
    return designs


def _is_sure(task: Task, log: Log, points: Points) -> bool:
    is_unsure = (points.scores[:, GAP] > SEARCH_GAP) & (points.scores[:, GAP] < NONE)
    for design in points.designs[is_unsure][: int(not log.warnings)]:
        why = next(
            (response.why for response in task.evaluator(design).responses if response.why), ""
        )
        log.warnings.append(f"Some plans have no sure response{': ' * bool(why)}{why}.")
    return not is_unsure.any()


def _confirmed(task: Task, log: Log, designs: Floats) -> tuple[Floats, Floats]:
    """The designs and their points, at a tight equilibrium."""
    distinct = list({design.tobytes(): row for row, design in enumerate(designs)}.values())
    designs, scores, are_all = points_of(task.evaluator, (designs[distinct], TIGHT_GAP))
    if not are_all:
        log.warnings.append(
            "At some plans a follower is indifferent over a range that trades one metric for "
            "another. The front lists the ends of each range, and not all points between them."
        )
    usable = np.flatnonzero(is_usable(scores))
    kept = usable[non_dominated(scores[usable, WATCHED:])]
    return designs[kept], scores[kept, WATCHED:]


def _hypervolumes(fronts: dict[str, Floats]) -> dict[str, float]:
    """On one scale for all fronts: 0 at the joint front's best values, and 1 at its worst."""
    from pymoo.indicators.hv import HV

    joint = np.vstack(list(fronts.values()))
    if not len(joint):
        return dict.fromkeys(fronts, 0.0)
    joint = joint[non_dominated(joint)]
    best, span = joint.min(axis=0), np.ptp(joint, axis=0)
    measure = HV(ref_point=np.full(joint.shape[1], 1 + _MARGIN))
    span = np.where(span > 0, span, np.abs(best) + 1e-12)
    return {
        name: float(measure((front - best) / span)) if len(front) else 0.0
        for name, front in fronts.items()
    }


def _front_table(
    task: Task,
    method: str,
    designs: Floats,
    points: Floats,
    names: list[str],
    signs: list[int],
) -> pd.DataFrame:
    """The rows come best first in the first metric. Each step down buys some of the second."""
    table = pd.DataFrame(points * signs, columns=names)
    table.insert(0, "method", method)
    with np.errstate(divide="ignore", invalid="ignore"):
        table["price_of_fairness"] = (points[:, 0] - points[:1, 0]) / np.abs(points[:1, 0])
        if len(names) == 2:
            steps = np.diff(points, axis=0, prepend=np.nan)
            table["given_up_per_unit"] = -steps[:, 0] / steps[:, 1]
    table["plan"] = [_changes(task.bilevel.design, design) for design in designs]
    table["design"] = pd.Series(map(task.bilevel.design.describe, designs), dtype=object)
    return table


def _changes(variables: DesignVariables, design: Floats) -> str:
    return "; ".join(
        variable.name if variable.is_binary() else f"{variable.name}={number:.5g}"
        for variable, number, today in zip(
            variables.variables, design, variables.do_nothing, strict=True
        )
        if number != today and (number or not variable.is_binary())
    )


def _label(name: str, sign: int, problem: str) -> str:
    named = ": ".join(filter(None, [name, meaning_of(name, problem)]))
    return f"{named}\n({'lower' if sign > 0 else 'higher'} is better)"


def _charts(
    tables: dict[str, pd.DataFrame], labels: dict[str, str], volumes: dict[str, float]
) -> list[Chart]:
    return [
        Chart(
            title=f"{one} against {other}",
            x_label=labels[one],
            y_label=labels[other],
            series=[
                Series(
                    label=f"{method}, hypervolume {volumes[method]:.4f}",
                    x=table[one].tolist(),
                    y=table[other].tolist(),
                    style="rings" if method == "nsga2" else "points",
                )
                for method, table in tables.items()
            ],
        )
        for one, other in combinations(labels, 2)
    ]


def _notes(front: pd.DataFrame, names: list[str], volumes: dict[str, float]) -> list[str]:
    if front.empty:
        return ["No feasible plan was found."]
    notes = []
    if len(front) > 1 and len(names) == 2:
        first, last = front.iloc[0], front.iloc[-1]
        notes.append(
            f"Moving {names[1]} from {first[names[1]]:.5g} to {last[names[1]]:.5g} moves "
            f"{names[0]} from {first[names[0]]:.5g} to {last[names[0]]:.5g}."
        )
    notes.append(f"The price of fairness is the share of the best {names[0]} that a plan gives up.")
    if volumes.get("exact") and "nsga2" in volumes:
        notes.append(
            f"NSGA-II reaches {volumes['nsga2'] / volumes['exact']:.2%} of the exact front's "
            "hypervolume."
        )
    return notes
