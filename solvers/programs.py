"""What the gateways to HiGHS, SCIP and IPOPT take and give, and the check of their answers."""

from typing import Literal, NamedTuple

import numpy as np
from scipy.sparse import coo_array

from ..models.arrays import Floats

Outcome = Literal[
    "solved", "nearly", "infeasible", "unbounded", "stopped", "inaccurate", "undefined", "failed"
]  # fmt: skip


class Limits(NamedTuple):
    """The bounds of the variables, and those of the rows."""

    lower: Floats
    upper: Floats
    least: Floats
    most: Floats


class Answer(NamedTuple):
    """A multiplier is positive at an upper limit, and negative at a lower one."""

    outcome: Outcome
    values: Floats = np.empty(0)
    by_row: Floats = np.empty(0)
    by_bound: Floats = np.empty(0)
    # No feasible point has a lower objective, as far as the solver can tell.
    bound: float = -np.inf
    # How the solver itself put its ending.
    message: str = ""
    # The row that an inaccurate answer misses most.
    missed_row: int | None = None
    # Beyond rounding, the share of their size by which the multipliers may be off.
    error: float = 0.0

    @property
    def has_point(self) -> bool:
        return self.outcome in ("solved", "nearly") or len(self.values) > 0


def checked(
    answer: Answer, rows: Floats, jacobian: coo_array, limits: Limits, tolerance: float
) -> Answer:
    """The answer, or one that is `inaccurate` if a row misses its limits.

    A miss is measured against the row's own terms at the answer, so no unit plays a part. Where
    those vanish, it is measured against the least term of a variable at its typical size of 1.
    """
    entries = np.abs(jacobian.data)
    terms = np.bincount(jacobian.row, entries * np.abs(answer.values[jacobian.col]), len(rows))
    least_term = np.full(len(rows), np.inf)
    np.minimum.at(least_term, jacobian.row[entries > 0], entries[entries > 0])
    allowed = tolerance * (terms + np.abs(rows) + np.where(least_term < np.inf, least_term, 1.0))
    with np.errstate(invalid="ignore"):
        share = np.nan_to_num(np.fmax(limits.least - rows, rows - limits.most) / allowed, nan=2.0)
    if share.max(initial=0) <= 1:
        return answer
    return answer._replace(outcome="inaccurate", missed_row=int(share.argmax()))
