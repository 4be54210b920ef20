"""The points that one plan adds to a front, where a follower is indifferent.

The leader chooses among tied responses, so each of those that no other beats is a point.
"""

from typing import NamedTuple

import numpy as np

from ..evaluation.chain import Ties
from ..evaluation.evaluator import GAP, Evaluation, Evaluator
from ..evaluation.ties import Choice
from ..followers.response import TIGHT_GAP, UNKNOWN
from ..models.arrays import Floats

# The next point must gain the first share of the second metric's range. Along a continuum, or past
# so many points, they are spread by the second share.
_LEAST_GAIN, _SPREAD, _MOST_POINTS = 1e-5, 0.1, 200


class Points(NamedTuple):
    # A row for each point. A design stands once for each of its points.
    designs: Floats
    scores: Floats
    # False if more points lie between some of these.
    are_all: bool = True


def points_of(evaluator: Evaluator, task: tuple[Floats, float]) -> Points:
    """For some designs, at this gap."""
    designs, gap = task
    evaluations: list[Evaluation] = []
    are_all = True
    for design in designs:
        near = evaluations[-1].responses if evaluations and gap > TIGHT_GAP else None
        evaluations.append(first := evaluator(design, gap, near))
        if evaluator.followers.may_tie and first.score[GAP] < UNKNOWN:
            responses, reached = evaluator.followers(first.design, gap, first.responses)
            ties = evaluator.followers.ties(first.design, responses, frees_helpers=True)
            choices, is_whole = (
                _trade_offs(ties, evaluator.goal_count) if ties.exist else ([], True)
            )
            are_all &= is_whole
            evaluations += [
                evaluator.scored(first.design, ties.responses_at(choice), reached)
                for choice in choices
            ]
    return Points(
        np.array([evaluation.design for evaluation in evaluations]).reshape(-1, designs.shape[1]),
        np.array([evaluation.score for evaluation in evaluations]).reshape(
            -1, evaluator.score_width
        ),
        are_all,
    )


def _trade_offs(ties: Ties, count: int) -> tuple[list[Choice], bool]:
    """The best for each metric, and for two metrics those between, by ε-constraints."""
    ends = [_best(ties, goal, np.full(count, np.inf)) for goal in range(count)]
    if not all(end.parts for end in ends):
        return ends, True
    goals = np.array([end.goals for end in ends])
    spans = np.ptp(goals, axis=0)
    if (spans > 1e-9 * np.abs(goals).max(axis=0)).sum() < 2:
        return ends, True
    between: list[Choice] = []
    last, gain = ends[0], _LEAST_GAIN
    while count == 2 and (ceiling := last.goals[1] - gain * spans[1]) > goals[1, 1]:
        if not (last := _best(ties, 0, np.array([np.inf, ceiling]))).parts:
            return [*ends, *between], False
        if gain == _LEAST_GAIN and (
            last.goals[1] > ceiling - gain * spans[1] / 2 or len(between) > _MOST_POINTS
        ):
            gain = _SPREAD
        else:
            between.append(last)
    return [*ends, *between], count == 2 and gain == _LEAST_GAIN


def _best(ties: Ties, goal: int, ceilings: Floats) -> Choice:
    """For one metric, and among those for the others."""
    is_it = np.arange(len(ceilings)) == goal
    first = ties.choose(1.0 * is_it, ceilings)
    if not first.parts:
        return first
    second = ties.choose(1.0 * ~is_it, np.where(is_it, first.goals, ceilings))
    return second if second.parts else first
