"""Descent on a function that gives its values and gradients, but no second derivatives."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..models.arrays import Fields, Floats
from .highs import LinearProgram
from .ipopt import FirstOrder, Ipopt
from .programs import Limits

# SLSQP is dense, so larger problems with rows go to IPOPT.
_MOST_FOR_SLSQP = 150
_FAR = 1e10


class Smooth(NamedTuple):
    """`values` gives the objective and then the rows, of about unit size. `jacobian` matches it."""

    values: Callable[[Floats], Floats]
    jacobian: Callable[[Floats], Floats]
    lower: Floats
    upper: Floats
    least: Floats
    most: Floats


def descend(
    smooth: Smooth, start: Floats, most_steps: int, ipopt_options: Fields | None = None
) -> str:
    """Returns the method's name. The caller keeps the best point, as it sees every one."""
    from scipy.optimize import Bounds, minimize

    start, has_rows = np.clip(start, smooth.lower, smooth.upper), len(smooth.least) > 0
    is_large = len(start) > _MOST_FOR_SLSQP
    if ipopt_options or (has_rows and is_large):
        _by_ipopt(smooth, start, most_steps, ipopt_options or {})
        return "IPOPT"
    options = {"maxiter": most_steps, "ftol": 1e-11}
    if not has_rows:
        options |= {"maxfun": most_steps, "gtol": 0, "maxls": 8, "maxcor": 30}
    # A first step goes as far as the slope is steep, so the objective is scaled to make it count.
    steepest = np.abs(smooth.jacobian(start)[0]).max()
    factor = float(np.clip(0.3 / steepest, 1, 1e6)) if steepest else 1.0
    options["ftol"] *= factor if has_rows else 1
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        minimize(
            lambda point: factor * min(smooth.values(point)[0], _FAR),
            start,
            jac=lambda point: factor * smooth.jacobian(point)[0],
            bounds=Bounds(smooth.lower, smooth.upper),
            constraints=_sides(smooth),
            method="SLSQP" if has_rows else "L-BFGS-B",
            options=options,
        )
    return "SLSQP" if has_rows else "L-BFGS-B"


def _sides(smooth: Smooth) -> list[Fields]:
    is_equation = smooth.least == smooth.most
    sides = [
        ("eq", is_equation, 1.0, smooth.least),
        ("ineq", np.isfinite(smooth.least) & ~is_equation, 1.0, smooth.least),
        ("ineq", np.isfinite(smooth.most) & ~is_equation, -1.0, smooth.most),
    ]
    return [
        {
            "type": kind,
            "fun": lambda point, rows, sign, limit: sign * (smooth.values(point)[1:] - limit)[rows],
            "jac": lambda point, rows, sign, _: sign * smooth.jacobian(point)[1:][rows],
            "args": side,
        }
        for kind, *side in sides
        if np.any(side[0])
    ]


def _by_ipopt(smooth: Smooth, start: Floats, most_steps: int, given: Fields) -> None:
    steepest = np.abs(smooth.jacobian(start)[0]).max()
    options = {
        "limited_memory_max_history": 30, "max_iter": most_steps, "tol": 1e-7,
        "obj_scaling_factor": float(1 / steepest if steepest else 1),
        "bound_push": 1e-4, "bound_frac": 1e-4, "mu_init": 1e-4, "accept_after_max_steps": 4,
    }  # fmt: skip
    Ipopt(FirstOrder(*smooth[:2])).solve(start, Limits(*smooth[2:]), options | given)


class Step(NamedTuple):
    move: Floats
    # The least of the objective's models there, and each row's multiplier.
    value: float
    multipliers: Floats


def best_step(
    smooth: Smooth, point: Floats, radius: float, planes: Floats, rows: tuple[Floats, Floats]
) -> Step | None:
    """Within the radius, minimize the greatest of some planes: each a constant, and then gradients.

    `rows` holds the rows' values and Jacobian at the point. None if they leave no room.
    """
    size = float(np.abs(planes[:, 1:]).max() * min(radius, 1.0)) or 1.0
    reach, offset = min(radius, 1.0), planes[:, 0].max()
    has_most, has_least = np.isfinite(smooth.most), np.isfinite(smooth.least)
    values, gradients = rows
    limits = np.vstack([gradients[has_most], -gradients[has_least]])
    room = np.append((smooth.most - values)[has_most], (values - smooth.least)[has_least]) / reach
    matrix = np.block(
        [
            [planes[:, 1:] * reach / size, -np.ones((len(planes), 1))],
            [limits, np.zeros((len(limits), 1))],
        ]
    )
    box = np.maximum(smooth.lower - point, -radius), np.minimum(smooth.upper - point, radius)
    most = np.append((offset - planes[:, 0]) / size, room)
    lower, upper = np.column_stack([np.array(box) / reach, [-np.inf, np.inf]])
    cost, least = np.append(np.zeros(len(point)), 1.0), np.full(len(most), -np.inf)
    solved = LinearProgram(cost, matrix, Limits(lower, upper, least, most)).solve()
    if solved.outcome != "solved":
        return None
    prices = -solved.by_row[len(planes) :] * size / reach
    multipliers = np.zeros(len(values))
    multipliers[has_most] += prices[: has_most.sum()]
    multipliers[has_least] -= prices[has_most.sum() :]
    return Step(solved.values[:-1] * reach, offset + solved.bound * size, multipliers)
