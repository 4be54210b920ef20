"""A refit's estimate, against the times that SciPy finds."""

import itertools

import numpy as np
import pytest
from scipy.sparse.csgraph import shortest_path

from equilane.solvers.kernel import route_moves
from equilane.solvers.kernel.route_refit import refit

STOPS, PENALTY, NEVER = 7, 2.0, 100.0


def weighted_time(streets, routes, sizes, worth):
    direct = np.full((STOPS, STOPS), NEVER + PENALTY)
    for stops, size in zip(routes, sizes, strict=True):
        legs = [streets.minutes[streets.link[leg]] for leg in itertools.pairwise(stops[:size])]
        for first, last in itertools.combinations(range(size), 2):
            i, j = stops[first], stops[last]
            direct[i, j] = direct[j, i] = min(direct[i, j], PENALTY + sum(legs[first:last]))
    return np.triu(worth * shortest_path(direct), 1).sum()


@pytest.mark.parametrize("seed", range(10))
def test_the_estimate_is_exact_where_no_trip_would_change_twice(seed):
    """The other route calls at every stop, and two changes cost more than any ride on it."""
    random = np.random.default_rng(seed)
    link, pairs = np.full((STOPS, STOPS), -1), list(itertools.combinations(range(STOPS), 2))
    for at, (i, j) in enumerate(pairs):
        link[i, j] = link[j, i] = at
    minutes = np.array([random.uniform(0.4, 0.6) if j == i + 1 else 0.3 for i, j in pairs])
    neighbours = np.array([np.flatnonzero(row >= 0) for row in link])
    anywhere, limits = np.ones((2, len(pairs)), bool), (np.array([2, 2]), np.array([7, 4]))
    streets = route_moves.Streets(
        link, neighbours, minutes, anywhere, ~anywhere, *limits, np.array([1]), np.inf
    )
    routes, sizes = np.array([range(STOPS), [0, 1, 0, 0, 0, 0, 0]]), np.array([STOPS, 2])
    worth = random.random((STOPS, STOPS))
    worth += worth.T
    before = weighted_time(streets, routes, sizes, worth)
    route_moves.seed(seed)
    saved = refit(streets, routes, sizes, True, worth, PENALTY, NEVER, 0.0, 30)
    assert saved > 0
    assert saved == pytest.approx(before - weighted_time(streets, routes, sizes, worth), rel=1e-4)
