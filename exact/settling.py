"""A region's best plans are solved until the error is small beside their difference."""

from collections.abc import Sequence

import numpy as np

from ..evaluation.evaluator import GAP, VALUE, Evaluation
from ..evaluation.result import finite
from ..evaluation.task import Task
from ..followers.response import TIGHT_GAP
from ..solvers.running import deadline, interrupts, progress

# The error that is small enough, as a share of the difference, and the gap at which to give up.
_SMALL, _CLOSEST = 0.1, 1e-9


def settled(
    task: Task, evaluations: Sequence[Evaluation], complete: bool = True
) -> tuple[list[Evaluation], float | None]:
    """The same plans at closer gaps, and how far the last tenfold closing moved their values.

    That is an estimate of the error, not a bound. It is None if there was no time to find it.
    """
    responders = [
        follower.responder for follower in task.bilevel.dependent if follower.responder.finest_gap
    ]
    floors, evaluations, error = (
        [responder.finest_gap for responder in responders],
        list(evaluations),
        None,
    )
    gap = max(floors, default=0.0)
    try:
        while gap > _CLOSEST and not (deadline.is_late() or interrupts.requested.is_set()):
            # A solve may have gone past its gap, and would then not move at the next.
            gap = max(
                min(gap, *(evaluation.score[GAP] for evaluation in evaluations)) / 10, TIGHT_GAP
            )
            for responder in responders:
                responder.finest_gap = gap
            with progress.doing("Settling the best plans"):
                closer = [
                    task.evaluator(evaluation.design, TIGHT_GAP, evaluation.responses, complete)
                    for evaluation in evaluations
                ]
            old, new = (
                np.array([evaluation.score for evaluation in own]) for own in (evaluations, closer)
            )
            if not (new[:, GAP] <= np.maximum(gap, task.evaluator.followers.least_gap)).all():
                break
            evaluations, error = closer, float(np.abs(new - old)[:, VALUE].max())
            difference = np.ptp(new[:, VALUE]) if len(new) > 1 else np.inf
            is_small = error <= max(
                _SMALL * difference, task.tolerance * task.magnitude(new[0, VALUE])
            )
            if is_small or deadline.seconds_of_limit() == 0:
                break
    finally:
        for responder, floor in zip(responders, floors, strict=True):
            responder.finest_gap = floor
    return evaluations, finite(error)
