"""Seeded synthetic cases of any size, for tests of scale."""

import math

import numpy as np

from ..models.errors import InputError
from ..models.transit import Route, TransitParameters, todays_budgets
from .writing import NewCase


def synthetic_region(links: int = 200, seed: int = 0) -> NewCase:
    """Centres with Zipf populations on a square, joined to their neighbours."""
    from scipy.sparse.csgraph import minimum_spanning_tree
    from scipy.spatial import Delaunay, distance_matrix

    if links < 6:
        raise InputError(f"a region needs at least 6 links, not {links}.")
    random, count = np.random.default_rng(seed), max(round(links / 1.8), 5)
    points = random.uniform(0, 22 * math.sqrt(count), (count, 2)).round(1)
    distance = distance_matrix(points, points) + 0.1
    tree = {
        tuple(sorted(pair))
        for pair in np.argwhere(minimum_spanning_tree(distance).toarray()).tolist()
    }
    triangles = np.sort(Delaunay(points).simplices).tolist()
    near = {pair for a, b, c in triangles for pair in ((a, b), (b, c), (a, c))}
    chosen = [*sorted(tree), *sorted(near - tree, key=lambda pair: distance[pair])][:links]
    kinds = [
        str(
            random.choice(
                ["slow", "fast", "none"], p=[0.9, 0.1, 0] if pair in tree else [0.7, 0.05, 0.25]
            )
        )
        for pair in chosen
    ]
    lengths = [round(1.1 * float(distance[pair]), 1) for pair in chosen]
    beyond_freeway = {"none": 4, "slow": 3.5, "fast": 3}
    budget = 0.25 * sum(
        length * beyond_freeway[kind] for length, kind in zip(lengths, kinds, strict=True)
    )
    sides = points > np.median(points, axis=0)
    centres = [
        (rank + 1, round(1000 / (rank + 1), 1), "SN"[int(north)] + "WE"[int(east)], *point)
        for rank, (point, (east, north)) in enumerate(zip(points.tolist(), sides, strict=True))
    ]
    upgrades = {
        "none": {"slow": 1, "fast": 2, "freeway": 3},
        "slow": {"fast": 1.5, "freeway": 2.5},
        "fast": {"freeway": 2},
    }
    return NewCase(
        "road-accessibility",
        f"A synthetic region of {count} centres and {len(chosen)} links",
        {
            "centres": [("centre", "population", "region", "x", "y"), *centres],
            "links": [
                ("from", "to", "length", "road_type"),
                *(
                    (a + 1, b + 1, *rest)
                    for (a, b), *rest in zip(chosen, lengths, kinds, strict=True)
                ),
            ],
            "road_types": [("road_type", "speed"), ("slow", 70), ("fast", 90), ("freeway", 120)],
            "upgrades": [
                ("from_type", "to_type", "cost"),
                *(
                    (start, *upgrade)
                    for start, costs in upgrades.items()
                    for upgrade in costs.items()
                ),
            ],
        },
        {"equity": "none", "budget": round(budget, 2), "scale": 0.0616},
        [
            f"Synthetic: generated with seed {seed}. Road types and costs are those of Santos et al. (2008)."
        ],
    )


def synthetic_city(
    origins: int = 15, destinations: int = 10, routes: int = 29, seed: int = 0
) -> NewCase:
    """Poorer zones near the centre, jobs spread wider, and straight bus lines between them."""
    if min(origins, destinations, routes) < 1:
        raise InputError("a city needs at least one origin, one destination and one route.")
    random = np.random.default_rng(seed)
    homes = random.normal(0, 2.0, (origins, 2)).round(2)
    jobs = random.normal(0, 3.5, (destinations, 2)).round(2)
    miles = 0.5 + 1.25 * np.linalg.norm(homes[:, None] - jobs, axis=2)
    lines, service = {}, []
    for number in range(1, routes + 1):
        start, end = homes[random.integers(origins)], jobs[random.integers(destinations)]
        along = (end - start) / max(float(np.linalg.norm(end - start)), 1e-9)
        length = round(2 + 1.25 * float(np.linalg.norm(end - start)), 1)
        # The last tenth of the routes are proposals, which do not run today.
        today = int(random.integers(1, 3)) if number <= math.ceil(0.89 * routes) else 0
        lines[f"L{number}"] = Route(length, round(5 * length, 1) / 60, today, 0, 0)
        stops = [
            np.flatnonzero(
                np.linalg.norm(
                    zones
                    - start
                    - np.clip((zones - start) @ along, -1, length / 1.25 - 0.6)[:, None] * along,
                    axis=1,
                )
                < 0.8
            )
            for zones in (homes, jobs)
        ]
        service += [
            (
                f"L{number}",
                f"R{i + 1}",
                f"D{j + 1}",
                round(5 * miles[i, j] + random.uniform(2, 8), 1),
            )
            for i in stops[0]
            for j in stops[1]
        ]
    persons, corners = random.integers(600, 3000, origins), random.integers(40, 160, origins)
    amenities = random.integers(9000, 44000, destinations)
    return NewCase(
        "transit-frequency",
        f"Bus frequencies on {routes} routes of a synthetic city (after Ferguson et al., 2012)",
        {
            "origins": [
                ("zone", "protected_persons", "intersections", "x", "y"),
                *((f"R{i + 1}", persons[i], corners[i], *homes[i]) for i in range(origins)),
            ],
            "destinations": [
                ("zone", "amenities", "x", "y"),
                *((f"D{j + 1}", amenities[j], *jobs[j]) for j in range(destinations)),
            ],
            "car": [
                ("origin", "destination", "routes", "minutes"),
                *(
                    (f"R{i + 1}", f"D{j + 1}", random.integers(1, 4), round(2 + 2 * far, 1))
                    for (i, j), far in np.ndenumerate(miles)
                ),
            ],
            "routes": [
                ("route", "length", "minutes", "existing_frequency"),
                *(
                    (name, it.length, round(60 * it.hours, 1), it.existing_frequency)
                    for name, it in lines.items()
                ),
            ],
            "service": [("route", "origin", "destination", "minutes"), *service],
        },
        {
            "objective": "variation",
            "max_frequency": 7,
            **todays_budgets(lines.values(), TransitParameters()),
        },
        [
            f"Synthetic: generated with seed {seed}. The paper's city is not published.",
            "Lengths are in miles. The budgets are the cost of today's service, as in the paper.",
        ],
    )
