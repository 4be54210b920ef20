"""Seeded synthetic cases of any size, for tests of scale."""

import math

import numpy as np

from ..models.arrays import Floats, Ints
from ..models.errors import InputError
from ..models.transit import Route, TransitParameters, todays_budgets
from .new_case import NewCase
from .transit_frequency import transit_tables

_ROAD_TYPES = [("slow", 70), ("fast", 90), ("freeway", 120)]
_UPGRADES = [
    ("none", "slow", 1), ("none", "fast", 2), ("none", "freeway", 3),
    ("slow", "fast", 1.5), ("slow", "freeway", 2.5), ("fast", "freeway", 2),
]  # fmt: skip
# The budget is a quarter of what these costs a km would come to.
_BEYOND_FREEWAY = {"none": 4, "slow": 3.5, "fast": 3}


def synthetic_region(links: int = 200, seed: int = 0) -> NewCase:
    """Centres with Zipf populations on a square, joined to their neighbours."""
    from scipy.sparse.csgraph import minimum_spanning_tree
    from scipy.spatial import Delaunay
    from scipy.spatial.distance import cdist

    if links < 6:
        raise InputError(f"a region needs at least 6 links, not {links}.")
    random, count = np.random.default_rng(seed), max(round(links / 1.8), 5)
    points = random.uniform(0, 22 * math.sqrt(count), (count, 2)).round(1)
    distance = cdist(points, points) + 0.1
    spanning = np.argwhere(minimum_spanning_tree(distance).toarray())
    tree = {(a, b) for a, b in np.sort(spanning).tolist()}
    triangles = np.sort(Delaunay(points).simplices).tolist()
    near = {pair for a, b, c in triangles for pair in ((a, b), (b, c), (a, c))}

    roads, budget = [], 0.0
    for a, b in [*sorted(tree), *sorted(near - tree, key=lambda pair: distance[pair])][:links]:
        chances = [0.9, 0.1, 0] if (a, b) in tree else [0.7, 0.05, 0.25]
        kind = str(random.choice(["slow", "fast", "none"], p=chances))
        length = round(1.1 * float(distance[a, b]), 1)
        roads.append((a + 1, b + 1, length, kind))
        budget += 0.25 * length * _BEYOND_FREEWAY[kind]
    sides = points > np.median(points, axis=0)
    centres = [
        (rank + 1, round(1000 / (rank + 1), 1), "SN"[int(north)] + "WE"[int(east)], *point)
        for rank, (point, (east, north)) in enumerate(zip(points.tolist(), sides, strict=True))
    ]
    return NewCase(
        "road-accessibility",
        f"A synthetic region of {count} centres and {len(roads)} links",
        {
            "centres": [("centre", "population", "region", "x", "y"), *centres],
            "links": [("from", "to", "length", "road_type"), *roads],
            "road_types": [("road_type", "speed"), *_ROAD_TYPES],
            "upgrades": [("from_type", "to_type", "cost"), *_UPGRADES],
        },
        {"equity": "none", "budget": round(budget, 2), "scale": 0.0616},
        [
            f"Synthetic: generated with seed {seed}.",
            "Road types and costs are those of Santos et al. (2008).",
        ],
    )


def synthetic_city(
    origins: int = 15,
    destinations: int = 10,
    routes: int = 29,
    seed: int = 0,
    corridors: bool = False,
) -> NewCase:
    """Poorer zones near the centre, jobs spread wider, and straight bus lines between them.

    With `corridors`, jobs and car routes lie where the buses run, as in the paper's city.
    """
    if min(origins, destinations, routes) < 1:
        raise InputError("a city needs at least one origin, one destination and one route.")
    random = np.random.default_rng(seed)
    homes = random.normal(0, 2.0, (origins, 2)).round(2)
    jobs = random.normal(0, 3.5, (destinations, 2)).round(2)
    miles = 0.5 + 1.25 * np.linalg.norm(homes[:, None] - jobs, axis=2)
    lines, service = {}, []
    for number in range(1, routes + 1):
        start, end = homes[random.integers(origins)], jobs[random.integers(destinations)]
        name, length = f"L{number}", round(2 + 1.25 * float(np.linalg.norm(end - start)), 1)
        # The last tenth of the routes are proposals, which do not run today.
        today = int(random.integers(1, 3)) if number <= math.ceil(0.89 * routes) else 0
        lines[name] = Route(length, round(5 * length, 1) / 60, today, 0, 0)
        service += [
            (name, f"R{i + 1}", f"D{j + 1}", round(5 * miles[i, j] + random.uniform(2, 8), 1))
            for i in _near_line(homes, start, end, length)
            for j in _near_line(jobs, start, end, length)
        ]
    persons, corners = random.integers(600, 3000, origins), random.integers(40, 160, origins)
    amenities = random.integers(9000, 44000, destinations)
    by_car = np.array([random.integers(1, 4) for _ in range(miles.size)]).reshape(miles.shape)
    if corridors:
        by_bus = np.zeros(miles.shape, int)
        for _, origin, destination, _ in service:
            by_bus[int(origin[1:]) - 1, int(destination[1:]) - 1] += 1
        by_car = 1 + by_bus
        amenities = np.sort(amenities)[by_bus.sum(axis=0).argsort(kind="stable").argsort()]
    budgets = todays_budgets(lines.values(), TransitParameters())
    return NewCase(
        "transit-frequency",
        f"Bus frequencies on {routes} routes of a synthetic city{' of corridors' * corridors} "
        "(after Ferguson et al., 2012)",
        transit_tables(
            origins=[(f"R{i + 1}", persons[i], corners[i], *homes[i]) for i in range(origins)],
            destinations=[(f"D{j + 1}", amenities[j], *jobs[j]) for j in range(destinations)],
            car=[
                (f"R{i + 1}", f"D{j + 1}", by_car[i, j], round(2 + 2 * far, 1))
                for (i, j), far in np.ndenumerate(miles)
            ],
            routes=lines,
            service=service,
        ),
        {"objective": "variation", "max_frequency": 7, **budgets},
        [
            f"Synthetic: generated with seed {seed}. The paper's city is not published.",
            "Lengths are in miles. The budgets are the cost of today's service, as in the paper.",
            *["Jobs and car routes lie on the bus corridors."] * corridors,
        ],
    )


def _near_line(zones: Floats, start: Floats, end: Floats, length: float) -> Ints:
    """The zones within a walk of a line that runs a little past both its ends."""
    along = (end - start) / max(float(np.linalg.norm(end - start)), 1e-9)
    nearest = start + np.clip((zones - start) @ along, -1, length / 1.25 - 0.6)[:, None] * along
    return np.flatnonzero(np.linalg.norm(zones - nearest, axis=1) < 0.8)
