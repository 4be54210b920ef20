"""How an equilibrium's flows give way when its links' costs are shifted a little.

Let A hold the differences between each pair's used routes, and J the slopes of the links' costs.
A shift s of the costs then moves the flows by −A (AᵀJA)⁺ Aᵀ s.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...models.arrays import Floats, Ints
from .arcs import Arcs
from .choices import find_choices
from .jit import compiled
from .newton import free_choices
from .paths import Paths
from .trees import Pairs

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_TOLERANCE, _MOST_STEPS = 1e-9, 5000
# In links that some choice uses: up to here a factorization serves all columns at once.
_SMALL, _MOST_FACTORED = 150, 2500
_MANY_COLUMNS = 30


@dataclass(frozen=True)
class UsedRoutes:
    # Aᵀ, with a column for each link.
    differences: "csr_array"
    _paths: Paths
    # Each pair's busiest route, by its last step, and each arc's busiest links.
    _last_steps: Ints
    _links_of: "csr_array"

    def loaded(self, weights: Floats) -> Floats:
        """By link: the weights of the pairs whose busiest route takes it. One column for each."""
        on_arcs = np.zeros((self._links_of.shape[0], weights.shape[1]))
        _load(self._paths, self._last_steps, np.ascontiguousarray(weights), on_arcs)
        return np.asarray(self._links_of.T @ on_arcs)

    def summed(self, by_link: Floats) -> Floats:
        """By pair: the sum along its busiest route."""
        return _sum_along(self._paths, self._last_steps, self._links_of @ by_link)

    def yielding(self, slope: Floats, shifts: Floats) -> Floats | None:
        """A (AᵀJA)⁺ Aᵀ times each column. None if one moves flow that nothing holds back."""
        links = np.unique(self.differences.indices)
        across, slope = self.differences[:, links], slope[links]
        is_factored = len(links) <= (_MOST_FACTORED if shifts.shape[1] > _MANY_COLUMNS else _SMALL)
        solve = _by_factors if is_factored else _by_gradients
        moved = np.zeros(shifts.shape)
        moved[links] = own = solve(across, slope, shifts[links]) if len(links) else 0.0
        missed = np.abs(across @ (slope[:, None] * own - shifts[links])).max(axis=0, initial=0)
        is_met = missed <= 1e-5 * np.abs(shifts).max(axis=0, initial=0)
        return moved if is_met.all() else None

    def loose_links(self, slope: Floats) -> Ints:
        """Those of a choice with no slope at all, which the least shift would tip wholly."""
        is_flat = abs(self.differences) @ slope == 0
        return np.unique(self.differences[is_flat].indices)


def used_routes(
    arcs: Arcs, pairs: Pairs, paths: Paths, shares: Floats, cost: Floats, ungrouped: Ints
) -> UsedRoutes:
    from scipy.sparse import csr_array, vstack

    count, link = len(arcs.first) - 1, arcs.link.astype(int)
    order = np.lexsort((cost[link], -shares[link], arcs.stage_end))
    is_first = np.diff(arcs.stage_end[order].astype(int), prepend=-1) > 0
    busiest = link[order][np.maximum.accumulate(np.where(is_first, np.arange(len(link)), 0))]
    arc = np.repeat(np.arange(count), np.diff(arcs.first))[order]

    def matrix(rows: Any, columns: Any, height: int) -> Any:
        return csr_array((np.ones(len(rows)), (rows, columns)), shape=(height, len(link)))

    links_of = matrix(arc[is_first], busiest[is_first], count)
    is_twin = ~is_first & (shares[link[order]] > 0)
    rows = np.arange(is_twin.sum())
    twins = matrix(rows, link[order][is_twin], len(rows)) - matrix(
        rows, busiest[is_twin], len(rows)
    )

    arc_cost = np.asarray(links_of @ cost)
    choices = find_choices(paths, pairs, arc_cost)
    free, _ = free_choices(choices, paths.flow, arc_cost)
    ends = choices.first_arc.astype(int)
    signs = np.repeat(np.resize([1.0, -1.0], len(ends) - 1), np.diff(ends))
    by_arc = csr_array(
        (signs, choices.arcs[: ends[-1]].astype(int), ends[::2]), shape=(len(ends) // 2, count)
    )
    differences = csr_array(vstack([by_arc[free.astype(int)] @ links_of, twins]))
    return UsedRoutes(differences, paths, _busiest_steps(paths)[ungrouped], links_of)


def _by_factors(across: Any, slope: Floats, shifts: Floats) -> Floats:
    sizes, vectors = np.linalg.eigh((across.T @ across).toarray())
    basis = vectors[:, sizes > 1e-10 * sizes.max()]
    stiffness = np.linalg.pinv(basis.T @ (slope[:, None] * basis), 1e-14, hermitian=True)
    return np.asarray(basis @ (stiffness @ (basis.T @ shifts)))


def _by_gradients(across: Any, slope: Floats, shifts: Floats) -> Floats:
    """Conjugate gradients, for all columns side by side. Each keeps its best point."""
    back, steepness = across.T.tocsr(), abs(across) @ slope
    scale = np.divide(1, steepness, out=np.zeros(len(steepness)), where=steepness > 0)[:, None]
    residual = across @ shifts
    direction, moved, best = scale * residual, np.zeros(shifts.shape), np.zeros(shifts.shape)
    least = fit = (direction * residual).sum(axis=0)
    # The second term is the rounding in Aᵀ × shifts, where a column is nearly constant on cycles.
    enough = _TOLERANCE**2 * fit + 1e-28 * (scale * (abs(across) @ np.abs(shifts)) ** 2).sum(axis=0)
    for _ in range(_MOST_STEPS):
        step = back @ direction
        image = across @ (slope[:, None] * step)
        bend = (direction * image).sum(axis=0)
        if not (is_open := (least > enough) & (bend > 0) & (fit < 1e8 * least)).any():
            break
        length = np.divide(fit, bend, out=np.zeros(len(fit)), where=is_open)
        moved, residual = moved + length * step, residual - length * image
        last, fit = fit, (scale * residual**2).sum(axis=0)
        best, least = np.where(fit < least, moved, best), np.minimum(fit, least)
        turn = np.divide(fit, last, out=np.zeros(len(fit)), where=is_open)
        direction = scale * residual + turn * direction
    return best


@compiled
def _busiest_steps(paths: Paths) -> Ints:
    steps = np.empty(len(paths.first_path) - 1, np.uint32)
    for pair in range(len(steps)):
        most = -1.0
        for path in range(paths.first_path[pair], paths.first_path[pair + 1]):
            if paths.flow[path] > most:
                steps[pair], most = paths.last_step[path], paths.flow[path]
    return steps


@compiled
def _load(paths: Paths, last_steps: Ints, weights: Floats, on_arcs: Floats) -> None:
    for pair, step in enumerate(last_steps):
        for column in range(weights.shape[1]):
            at = step
            while weights[pair, column] != 0 and paths.previous[at] != at:
                on_arcs[paths.arc[at], column] += weights[pair, column]
                at = paths.previous[at]


@compiled
def _sum_along(paths: Paths, last_steps: Ints, by_arc: Floats) -> Floats:
    sums = np.zeros((len(last_steps), by_arc.shape[1]))
    for pair, step in enumerate(last_steps):
        while paths.previous[step] != step:
            for column in range(by_arc.shape[1]):
                sums[pair, column] += by_arc[paths.arc[step], column]
            step = paths.previous[step]
    return sums
