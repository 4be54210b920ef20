"""The branch and bound's last step, on any worker: each plan's own bound, and else its score."""

import math
from typing import NamedTuple

import numpy as np

from ...evaluation.evaluator import SEARCH_GAP, Evaluator
from ...models.arrays import Flags, Floats, Ints
from .relaxation import Relaxation


class Batch(NamedTuple):
    """The same plans as chosen options, as shares of all options, and as designs."""

    chosen: Ints
    shares: Floats
    designs: Floats
    # A plan whose own bound reaches this needs no score. With None, no own bound is tried.
    aim: float | None
    # As in `Relaxation.plan_bounds`.
    weight: float


class Screened(NamedTuple):
    batch: Batch
    plan_bounds: Floats
    is_scored: Flags
    scores: Floats


def screen(tools: tuple[Evaluator, Relaxation], batch: Batch) -> Screened:
    evaluator, relaxation = tools
    plan_bounds, is_scored = np.full(len(batch.shares), -math.inf), np.ones(len(batch.shares), bool)
    if batch.aim is not None:
        plan_bounds = relaxation.plan_bounds(batch.shares, batch.aim, batch.weight)
        is_scored = ~(plan_bounds >= batch.aim)
    scores = evaluator.scores(batch.designs[is_scored], SEARCH_GAP, None)
    return Screened(batch, plan_bounds, is_scored, scores)
