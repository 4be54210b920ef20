"""How an equilibrium's flows give way when its links' costs are shifted a little.

Let A hold the differences between each pair's used routes, and J the slopes of the links' costs.
A shift s of the costs then moves the flows by −A (AᵀJA)⁺ Aᵀ s.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...models.arrays import Floats, Ints
from .arcs import Arcs
from .jit import compiled
from .newton import free_pairs
from .paths import Paths
from .segments import find_segment_pairs
from .trees import Pairs

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_TOLERANCE, _MOST_STEPS = 1e-9, 5000
# In links that some choice uses: up to here a factorization serves all columns at once.
_SMALL, _MOST_FACTORED = 150, 2500
_MANY_COLUMNS = 30


@dataclass(frozen=True)
class UsedRoutes:
    """Its columns are the links for each group in turn, and then any pairs' staying at home."""

    # Aᵀ, and what adds up the groups' columns of each link.
    differences: "csr_array"
    fold: "csr_array"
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

    def yielding(self, slope: Floats, shifts: Floats, tolerance: float = 0.0) -> Floats | None:
        """A (AᵀJA)⁺ Aᵀ times each column. None if one moves flow that nothing holds back."""
        across, tolerance = self.differences @ self.fold, max(tolerance, _TOLERANCE)
        links = np.unique(across.indices)
        across, slope, wanted = across[:, links], slope[links], self.differences @ shifts
        if len(links) <= (_MOST_FACTORED if shifts.shape[1] > _MANY_COLUMNS else _SMALL):
            moves = _by_factors(across, slope, wanted) if len(links) else wanted
        else:
            sizes = abs(self.differences) @ np.abs(shifts)
            moves = _by_gradients(across, slope, wanted, sizes, tolerance)
        missed = np.abs(across @ (slope[:, None] * (across.T @ moves)) - wanted)
        is_met = missed.max(axis=0, initial=0) <= 1e4 * tolerance * np.abs(shifts).max(
            axis=0, initial=0
        )
        return np.asarray(self.differences.T @ moves) if is_met.all() else None

    def loose_links(self, slope: Floats) -> Ints:
        """Those of a choice with no slope at all, which the least shift would tip wholly."""
        across = self.differences @ self.fold
        return np.unique(across[abs(across) @ slope == 0].indices)


def used_routes(
    arcs: Arcs,
    pairs: Pairs,
    paths: Paths,
    shares: Floats,
    cost: Floats,
    ungrouped: Ints,
    groups: int,
    stays: int,
) -> UsedRoutes:
    from scipy.sparse import block_diag, csr_array, eye_array, vstack

    links_of, twins = _links_of(arcs, shares, cost)
    (count, links), home = links_of.shape, eye_array(stays, format="csr")[:, ungrouped[:stays]]
    arc_cost = np.append(links_of @ cost, np.zeros(stays))
    # A charge on every arc keeps the groups' choices apart.
    choices = find_segment_pairs(paths, pairs, arc_cost, np.full((groups, len(arc_cost)), 1e-300))
    free = free_pairs(choices, paths.flow, arc_cost)[0].astype(int)
    ends = choices.first_arc.astype(int)
    signs = np.repeat(np.resize([1.0, -1.0], len(ends) - 1), np.diff(ends))
    first_paths = paths.first_path[pairs.first_pair]
    origin = (
        np.searchsorted(first_paths, choices.members[choices.first_member[:-1], 0], "right") - 1
    )
    group, arc = np.repeat(pairs.group[origin], np.diff(ends[::2])), choices.arcs[: ends[-1]]
    column = arc + count * np.where(arc < count, group.astype(int), groups - 1)
    by_arc = csr_array((signs, column, ends[::2]), shape=(len(ends) // 2, groups * count + stays))
    differences = by_arc[free] @ block_diag([*[links_of] * groups, home])
    if twins.shape[0]:
        differences = vstack([differences, twins])
    fold = block_diag([vstack([eye_array(links)] * groups), eye_array(stays)])
    steps = _busiest_steps(paths, count)[ungrouped]
    return UsedRoutes(csr_array(differences), csr_array(fold), paths, steps, links_of)


def _links_of(arcs: Arcs, shares: Floats, cost: Floats) -> tuple["csr_array", "csr_array"]:
    """Each arc's busiest link in every stage, and the choices between it and its used twins."""
    from scipy.sparse import csr_array

    count, link = len(arcs.first) - 1, arcs.link.astype(int)
    order = np.lexsort((cost[link], -shares[link], arcs.stage_end))
    is_first = np.diff(arcs.stage_end[order].astype(int), prepend=-1) > 0
    busiest = link[order][np.maximum.accumulate(np.where(is_first, np.arange(len(link)), 0))]
    arc = np.repeat(np.arange(count), np.diff(arcs.first))[order]

    def matrix(rows: Ints, columns: Ints, height: int) -> "csr_array":
        return csr_array((np.ones(len(rows)), (rows, columns)), shape=(height, len(link)))

    is_twin = ~is_first & (shares[link[order]] > 0)
    rows = np.arange(is_twin.sum())
    twins = matrix(rows, link[order][is_twin], len(rows)) - matrix(
        rows, busiest[is_twin], len(rows)
    )
    return matrix(arc[is_first], busiest[is_first], count), twins


def _by_factors(across: "csr_array", slope: Floats, wanted: Floats) -> Floats:
    sizes, vectors = np.linalg.eigh((across.T @ across).toarray())
    basis = vectors[:, (is_kept := sizes > 1e-10 * sizes.max())]
    give = np.linalg.pinv(basis.T @ (slope[:, None] * basis), 1e-14, hermitian=True)
    back = basis / sizes[is_kept]
    return np.asarray(across @ (back @ (give @ (back.T @ (across.T @ wanted)))))


def _by_gradients(
    across: "csr_array", slope: Floats, residual: Floats, sizes: Floats, tolerance: float
) -> Floats:
    """Conjugate gradients, for all columns side by side. `sizes` shows the rounding in each."""
    back, steepness = across.T.tocsr(), abs(across) @ slope
    scale = np.divide(1, steepness, out=np.zeros(len(steepness)), where=steepness > 0)[:, None]
    direction = scale * residual
    moves = best = np.zeros(residual.shape)
    least = fit = (direction * residual).sum(axis=0)
    enough = tolerance**2 * fit + 1e-28 * (scale * sizes**2).sum(axis=0)
    for _ in range(_MOST_STEPS):
        image = across @ (slope[:, None] * (back @ direction))
        curvature = (direction * image).sum(axis=0)
        if not (is_open := (least > enough) & (curvature > 0) & (fit < 1e8 * least)).any():
            break
        length = np.divide(fit, curvature, out=np.zeros(len(fit)), where=is_open)
        moves, residual = moves + length * direction, residual - length * image
        last, fit = fit, (scale * residual**2).sum(axis=0)
        best, least = np.where(fit < least, moves, best), np.minimum(fit, least)
        turn = np.divide(fit, last, out=np.zeros(len(fit)), where=is_open)
        direction = scale * residual + turn * direction
    return best


@compiled
def _busiest_steps(paths: Paths, road_arcs: int) -> Ints:
    steps = np.empty(len(paths.first_path) - 1, np.uint32)
    for pair in range(len(steps)):
        most = -1.0
        for path in range(paths.first_path[pair], paths.first_path[pair + 1]):
            if paths.flow[path] > most and paths.arc[paths.last_step[path]] < road_arcs:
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
