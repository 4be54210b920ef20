"""The linear program that bounds a node of the branch and bound, solved by HiGHS."""

import math
from itertools import pairwise

import highspy
import numpy as np

from ...models.arrays import Flags, Floats
from ..kernel.plans import Options


class CutProgram:
    """Minimize the greatest cut, over shares of the options that meet the tabled rows."""

    def __init__(self, options: Options) -> None:
        self.size = len(options.usage)
        self.rows, self.scale = 0, 1.0
        self.highs = highspy.Highs()
        self.highs.silent()
        self.highs.addVars(
            self.size + 1, np.append(np.zeros(self.size), -np.inf), np.full(self.size + 1, np.inf)
        )
        self.highs.changeColCost(self.size, 1.0)
        for start, stop in pairwise(options.first):
            self.highs.addRow(1, 1, stop - start, np.arange(start, stop), np.ones(stop - start))
        for usage, lower, upper in zip(options.usage.T, options.lower, options.upper, strict=True):
            self.highs.addRow(lower, upper, self.size, np.arange(self.size), usage.copy())

    def solve(self, cuts: Floats, allowed: Flags, otherwise: Floats) -> tuple[float, Floats]:
        """The bound and the shares that reach it, or `otherwise` if there are none."""
        for cut in cuts[self.rows :]:
            self.scale = self.scale if self.rows else abs(cut[0]) / 1000 or 1.0
            factors = np.append(-cut[1:] / self.scale, 1.0)
            self.highs.addRow(
                cut[0] / self.scale, np.inf, self.size + 1, np.arange(self.size + 1), factors
            )
            self.rows += 1
        self.highs.changeColsBounds(
            self.size, np.arange(self.size), np.zeros(self.size), allowed * 1.0
        )
        self.highs.run()
        status = self.highs.getModelStatus()
        if status == highspy.HighsModelStatus.kInfeasible:
            return math.inf, otherwise
        if status != highspy.HighsModelStatus.kOptimal:
            return -math.inf, otherwise
        *shares, bound = self.highs.getSolution().col_value
        return bound * self.scale, np.clip(shares, 0, 1)
