"""The branch and bound's last step, on any worker: each plan's floor, and else its score."""

import math
from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats, Ints
from ..evaluation.evaluator import SEARCH_GAP, Evaluator
from .relaxation import Relaxation


class Batch(NamedTuple):
    """The same plans as chosen options, as shares of all options, and as designs."""

    chosen: Ints
    shares: Floats
    designs: Floats
    # A floor at or above this rules a plan out. With None, no floor is tried.
    cutoff: float | None


class Screened(NamedTuple):
    chosen: Ints
    # The least floor among the plans that were ruled out, if floors were tried.
    floor: float | None
    # The other plans, with their shares and their floors.
    designs: Floats
    scores: Floats
    shares: Floats
    floors: Floats


def screen(tools: tuple[Evaluator, Relaxation], batch: Batch) -> Screened:
    (evaluator, relaxation), (chosen, shares, designs, cutoff) = tools, batch
    floor, floors = None, np.full(len(shares), -math.inf)
    if cutoff is not None:
        floors = relaxation.floors(shares, cutoff)
        is_out = floors >= cutoff
        floor, designs = floors[is_out].min(initial=math.inf), designs[~is_out]
        shares, floors = shares[~is_out], floors[~is_out]
    scores = evaluator.scores(designs, SEARCH_GAP, None)
    return Screened(chosen, floor, designs, scores, shares, floors)
