"""The cuts of a branch and bound, which hold for every plan, and what they have ruled out."""

import math

import numpy as np

from ...evaluation.evaluator import VALUE
from ...models.arrays import Floats, Ints
from ..capacity_roads import Cut
from ..tree import Tree
from .relaxation import Relaxation

CUTS_AT_ONCE, PLANS_AT_ONCE = 64, 4096
# Any gap gives a valid cut. A loose one rules plans out sooner, and a tight one is for the bound.
_LOOSE_GAP, _TIGHT_GAP = 5e-3, 1e-4


class CutPool:
    """Plans are rows of chosen options here."""

    def __init__(self, tree: Tree, relaxation: Relaxation) -> None:
        self.task, self.budget, self.log = tree.task, tree.budget, tree.log
        self.tree, self.relaxation = (tree, relaxation)
        self._options = len(self.task.space.options.usage)
        # Each cut is a row: its constant, then its factors. `_table` has room for more.
        self._table = np.empty((256, 1 + self._options))
        self.cuts = self._table[:0]
        # Whether the proof will not end in time, so that the bound is what counts.
        self.is_pressed = False

    def cut_at(self, shares: Floats) -> Cut:
        cut = self.relaxation.cut(shares, _TIGHT_GAP if self.is_pressed else _LOOSE_GAP)
        if math.isfinite(cut.constant):
            self.add(np.append(*cut))
        return cut

    def add(self, row: Floats) -> None:
        if len(self.cuts) == len(self._table):
            self._table = np.vstack([self._table, self._table])
        self._table[len(self.cuts)] = row
        self.cuts = self._table[: len(self.cuts) + 1]

    def shares(self, chosen: Ints) -> Floats:
        shares = np.zeros((len(chosen), self._options))
        shares[np.arange(len(chosen))[:, None], chosen] = 1.0
        return shares

    def bounds(self, chosen: Ints, cuts: Floats) -> Floats:
        """The greatest of these cuts, at each plan."""
        if len(cuts) == 1:
            return np.asarray(cuts[0, 0] + cuts[0, 1:][chosen].sum(axis=1))
        bounds = np.empty(len(chosen))
        for at in range(0, len(chosen), PLANS_AT_ONCE):
            some = slice(at, at + PLANS_AT_ONCE)
            values = cuts[:, :1] + cuts[:, 1:] @ self.shares(chosen[some]).T
            bounds[some] = values.max(axis=0, initial=-math.inf)
        return bounds

    def survivors(self, chosen: Ints, cuts: Floats) -> tuple[Ints, Floats]:
        """The plans that these cuts leave a chance of winning, with their bounds."""
        bounds = np.full(len(chosen), -math.inf)
        for end in range(len(cuts), 0, -CUTS_AT_ONCE):
            bounds = np.maximum(bounds, self.bounds(chosen, cuts[max(end - CUTS_AT_ONCE, 0) : end]))
            is_alive = bounds < self.tree.cutoff()
            if not is_alive.all():
                self.tree.prunes(bounds[~is_alive].min())
                chosen, bounds = chosen[is_alive], bounds[is_alive]
        return chosen, bounds

    def audit(self, chosen: Ints, scores: Floats, cuts: Floats) -> None:
        self.task.audit(self.bounds(chosen, cuts), scores[:, VALUE])
