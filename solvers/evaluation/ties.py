"""Where a follower is indifferent, the leader's best response counts: the optimistic reading.

A convex program's best points share the limits that bind, and all lie along directions in which
its Lagrangian is straight. The leader's own problem is solved over that face.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy.linalg import null_space
from scipy.sparse import coo_array, csr_array, vstack

from ...models.arrays import Flags, Floats, Ints
from ..backends.active_set import by_column
from ..backends.parametric import Answer, Limits, ParametricProgram
from ..responders.program import ProgramResponder
from ..responders.responder import Response
from .symbolic import linear_form

# A preference below this share of the forces beside it is rounding, as in a solver's design.
_INDIFFERENT = 1e-7
_MOST_DENSE = 600


class Face(NamedTuple):
    """The best points: within `limits`, with `level` × (x − solution) = 0, and under `ceiling`."""

    limits: Limits
    level: Floats
    ceiling: float


def face_of(
    program: ParametricProgram, inputs: Floats, answer: Answer, watched: Flags
) -> Face | None:
    """None if the `watched` variables are the same at every best point."""
    values, (lower, upper, least, most) = answer.values, program.limits
    both, slopes, matrix, _ = program.calculus(values, inputs, answer.by_row)
    if not program.is_convex:
        ceiling = both[0] + 1e-9 * max(abs(both[0]), 1)
        return Face(program.limits, np.empty((0, len(values))), ceiling)

    # Near a tie the slopes themselves are small, so their size is also read at other inputs.
    random = np.random.default_rng(0)
    nudged = inputs + (np.abs(inputs) + 0.1) * random.uniform(0.05, 0.15, len(inputs))
    pulls = np.abs(matrix.data * answer.by_row[matrix.row])
    others = np.nan_to_num(program.calculus(values, nudged, answer.by_row)[1], posinf=0, neginf=0)
    forces = np.abs(slopes) + np.abs(others) + by_column(matrix, pulls)
    noise = _INDIFFERENT * forces + 1e-12 * forces.max()
    rows = both[1:]
    binds = np.bincount(matrix.row, pulls > noise[matrix.col], len(rows)) > 0
    binds &= np.abs(answer.by_row) >= np.minimum(np.abs(rows - least), np.abs(rows - most))
    is_bound = np.abs(answer.by_bound) > np.maximum(
        noise, np.minimum(values - lower, upper - values)
    )
    is_pinned, is_held = is_bound | (lower == upper), binds | (least == most)

    # A curve may be flat at the solution itself, as x⁴ is at 0, so it is read at a point beside it.
    aside = np.where(upper - values > values - lower, 1, -1) * random.uniform(0.2, 0.4, len(values))
    aside *= np.minimum(np.abs(values) + 1, np.maximum(upper - values, values - lower))
    hessian = program.calculus(values + aside, inputs, answer.by_row * binds)[3]
    level = coo_array(
        (np.nan_to_num(hessian.data, nan=1.0, posinf=1.0), hessian.coords), hessian.shape
    )
    held = csr_array(vstack([level, csr_array(matrix)[np.flatnonzero(is_held)]]))
    held.eliminate_zeros()
    is_pinned = _spread(held, is_pinned)
    if is_pinned[watched].all():
        return None
    free = np.flatnonzero(~is_pinned)
    if len(free) <= _MOST_DENSE:
        directions = null_space(_unit_rows(held[:, free].toarray()), 1e-10)
        if not (np.abs(directions[watched[free]]) > 1e-9).any():
            return None
    limits = Limits(
        np.where(is_pinned, values, lower),
        np.where(is_pinned, values, upper),
        np.where(is_held, rows, np.minimum(least, rows)),
        np.where(is_held, rows, np.maximum(most, rows)),
    )
    curved = np.unique(level.row[(level.data != 0) & ~is_pinned[level.col]])
    return Face(limits, _unit_rows(csr_array(level)[curved].toarray()), np.inf)


def _spread(equations: csr_array, is_pinned: Flags) -> Flags:
    """An equation with one free variable pins it."""
    pattern = csr_array(
        (np.ones(equations.nnz), equations.indices, equations.indptr), equations.shape
    )
    while True:
        more = is_pinned | (((pattern @ ~is_pinned) == 1) @ pattern > 0)
        if (more == is_pinned).all():
            return is_pinned
        is_pinned = more


def _unit_rows(matrix: Floats) -> Floats:
    sizes = np.abs(matrix).max(axis=1, initial=0)
    kept = matrix[sizes > 0] / sizes[sizes > 0, None]
    return kept if len(kept) else np.zeros((1, matrix.shape[1]))


class Tied(NamedTuple):
    responder: ProgramResponder
    # Where its outputs start among the leader's symbols.
    start: int
    response: Response
    face: Face


class TieBreaker:
    """`leader` gives the objective and the rows, which `limits` bounds along with the helpers."""

    def __init__(self, leader: Any, helpers: Ints, limits: Limits) -> None:
        self.leader, self.helpers, self.limits = leader, helpers, limits

    def __call__(self, point: Floats, tied: Sequence[Tied]) -> list[Response] | None:
        """The responses that suit the leader best. None if those could not be found."""
        free = ca.SX.sym("helpers", len(self.helpers))
        symbols, variables, rows, parts = ca.SX(ca.DM(point)), [free], [], [self.limits]
        symbols[self.helpers.tolist()] = free
        is_integer = [np.zeros(len(self.helpers), bool)]
        for responder, start, response, (limits, level, ceiling) in tied:
            answer, program = response.start, responder.program
            own = ca.SX.sym("own", len(answer.values))
            values = ca.SX(ca.DM(limits.lower))
            moving = np.flatnonzero(limits.lower < limits.upper).tolist()
            values[moving] = own[moving]
            outputs = responder.outputs(values, response.inputs, answer.by_row)
            symbols[start : start + responder.output_count] = outputs
            both = program.function(values, response.inputs)
            rows += [
                both[1:, 0],
                ca.mtimes(ca.DM(level), values - answer.values),
                both[0] * (ceiling < np.inf),
            ]
            extra = np.zeros(len(level))
            least = np.concatenate([limits.least, extra, np.array([-np.inf])])
            most = np.concatenate([limits.most, extra, np.array([ceiling])])
            parts.append(limits._replace(least=least, most=most))
            variables.append(own)
            is_integer.append(program.is_integer)
        every, both = ca.vertcat(*variables), ca.densify(ca.vertcat(self.leader(symbols), *rows))
        is_linear = linear_form(both, every) is not None
        choice = ParametricProgram(
            ca.Function("choice", [every, ca.SX.sym("none", 0)], [both]),
            Limits(*map(np.concatenate, zip(*parts, strict=True))),
            np.concatenate(is_integer),
            is_convex=is_linear,
            has_straight_rows=is_linear,
            is_linear=is_linear,
        )
        best = choice.solve(np.empty(0))
        if best.outcome != "solved":
            # If no tied response meets the leader's constraints, any one of them shows that.
            return [it.response for it in tied] if best.outcome == "infeasible" else None
        chosen = np.split(best.values, np.cumsum([it.numel() for it in variables[:-1]]))[1:]
        return [_moved(it, values) for it, values in zip(tied, chosen, strict=True)]


def _moved(tied: Tied, values: Floats) -> Response:
    program, (inputs, _, _, answer, *_) = tied.responder.program, tied.response
    # Without convexity the face has a little room, which is not the leader's to use.
    is_exact = program.is_convex or program.is_linear
    answer = answer._replace(values=values) if is_exact else program.settled(inputs, values)
    return tied.responder.response_at(inputs, answer)
