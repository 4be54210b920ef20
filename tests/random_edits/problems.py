"""A small synthetic case of each problem, and where each of its figures stands in its model."""

from dataclasses import dataclass, field

import pyomo.environ as pyo

import equilane as el
from support import LINK_COLUMNS, random_tables, table


@dataclass
class Draft:
    problem: str
    tables: dict
    settings: dict
    # The problem's own variables if nothing is done, by name.
    today: dict
    # Metrics that may stand in an objective or a constraint. Each is better low, unless negated.
    metrics: list
    # Each is a table, its column, and a row's Param. Parameters have no table.
    figures: list
    # Settings for the brute force alone.
    plainly: dict = field(default_factory=dict)

    def build(self, shuffle=None, **settings):
        """`shuffle` is a `Random` that reorders all rows, columns and settings."""
        if self.problem == "custom":
            return own_model()
        given = self.tables | self.settings | settings
        return el.build(el.load(self.problem, **shuffled(given, shuffle) if shuffle else given))


def shuffled(given, random):
    """A pattern's segments, and a node's phases, keep their own order: it has a meaning."""

    def mixed(name, own):
        if not hasattr(own, "columns"):
            return own
        owner = {"segments": "route", "phases": "node"}.get(name)
        keys = list(own[owner]) if owner else list(range(len(own)))
        rank = {key: random.random() for key in keys}
        rows = sorted(range(len(own)), key=lambda at: rank[keys[at]])
        return own.iloc[rows][random.sample(list(own), own.shape[1])]

    return {name: mixed(name, given[name]) for name in random.sample(list(given), len(given))}


def pair(row):
    return str(row["origin"]), str(row["destination"])


def parameters(*names):
    return [(None, name, lambda m, _, name=name: m.data.component(name)) for name in names]


TRIPS = "demand", "trips", lambda m, row: m.roads.trips[pair(row)]


def road_design(random):
    tables = random_tables(random.randrange(10**6), nodes=4, projects=4, pairs=2)
    tables["projects"]["cost"] = tables["projects"]["cost"].astype(float)
    limit = random.choice([{"count": 2}, {"budget": 7.3}, {"budget_share": 0.61}])
    return Draft(
        "road-design",
        tables,
        {"objective": random.choice(["total_time", "total_time", "z6", "z5", "z2"]), **limit},
        {f"build[{name}]": 0 for name in tables["projects"]["project"]},
        ["total_time", "z1", "z5", "z6"],
        [
            TRIPS,
            TRIPS,
            ("demand", "protected_share", lambda m, row: m.data.share["protected", *pair(row)]),
            ("projects", "cost", lambda m, row: m.data.cost[row["project"]]),
            *parameters(*limit.keys() - {"count"}),
        ],
    )


def road_design_with_zones(random):
    draft = road_design(random)
    draft.tables["zones"] = table(
        "zone persons protected_persons amenities",
        *((it, 500.0, random.uniform(50, 300), random.uniform(10, 200)) for it in range(4)),
    )
    objective = random.choice(["access_protected", "exposure_protected", "total_time"])
    draft.settings |= {"objective": objective, "decay": 0.15}
    draft.metrics += ["access_gini", "access_palma"]
    amenities = "zones", "amenities", lambda m, row: m.data.amenities[str(row["zone"])]
    draft.figures += [amenities, *parameters("decay")]
    return draft


def town(random):
    """Two ways from each of a and b to d, and a way between them."""
    ends = ["ac", "bc", "cd", "ad", "bd"]
    links = [(*it, random.uniform(300, 600), random.uniform(1, 6), 0.15, 4) for it in ends]
    trips = [(origin, "d", random.uniform(300, 600)) for origin in "ab"]
    return {
        "network": table(LINK_COLUMNS, *links),
        "demand": table("origin destination trips", *trips),
    }


def capacity_design(random):
    costs = table("link cost", *((it, random.uniform(0.2, 2)) for it in ("c-d", "a-d")))
    mode = random.choice([{}, {"mode": "equity", "max_ratio": 1.2}])
    return Draft(
        "capacity-design",
        town(random) | {"candidates": costs},
        {"max_added_capacity": 300, "budget": 400.0, "investment_cost": 0.5, **mode},
        {"added_capacity[c-d]": 0, "added_capacity[a-d]": 0},
        ["total_cost", "travel_cost", "worst_ratio"],
        [
            TRIPS,
            ("candidates", "cost", lambda m, row: m.data.cost[row["link"]]),
            *parameters("budget", "investment_cost"),
        ],
    )


def signal_timing(random):
    phases = table("node phase link green", ("c", 1, "a-c", 40), ("c", 2, "b-c", 30))
    return Draft(
        "signal-timing",
        town(random) | {"phases": phases},
        {"cycle": "free", "lost_time": 8.0, "min_green": 15, "max_green": 60},
        {"green[c,'1']": 40, "green[c,'2']": 30},
        ["total_cost", "worst_ratio"],
        [TRIPS, *parameters("lost_time")],
    )


def road_pricing(random):
    """With one value of time, or with fixed trips, the first best gives a bound."""
    tables = town(random)
    tables["gates"] = table("gate from to", ("x", "c", "d"), ("y", "a", "d"))
    objective = random.choice(["total_time", "welfare", "welfare", "revenue"])
    settings = {"max_toll": 3.0, "objective": objective}
    figures = []
    if objective != "total_time" or random.random() < 0.3:
        settings["elasticity"], figures = 0.4, parameters("elasticity")
    if random.random() < 0.6:
        tables["demand"]["low_share"] = [0.3, 0.6]
        tables["groups"] = table("group value_of_time", ("low", 0.5), ("other", 1.5))
        figures += [("groups", "value_of_time", lambda m, row: m.roads.value_of_time[row["group"]])]
    else:
        figures += [("demand", "trips", lambda m, row: m.roads.trips["other", *pair(row)])]
    today = {"toll[x]": 0, "toll[y]": 0}
    return Draft("road-pricing", tables, settings, today, ["total_time", "-revenue"], figures)


def road_pricing_with_trucks(random):
    """Two groups that value time differently, one of which takes more room."""
    tables = town(random)
    tables["gates"] = table("gate from to", ("x", "c", "d"), ("y", "a", "d"))
    tables["demand"]["truck_share"] = [0.2, 0.4]
    groups = ("truck", random.uniform(1.5, 3), random.uniform(1.5, 2.5)), ("other", 0.7, 1)
    tables["groups"] = table("group value_of_time pce", *groups)
    settings = {"max_toll": 3.0, "objective": random.choice(["total_time", "welfare", "revenue"])}
    figures = [("groups", "value_of_time", lambda m, row: m.roads.value_of_time[row["group"]])]
    today = {"toll[x]": 0, "toll[y]": 0}
    return Draft("road-pricing", tables, settings, today, ["total_time", "-revenue"], figures)


def under_logit(random):
    draft = random.choice([capacity_design, road_pricing])(random)
    draft.settings["logit"] = random.uniform(0.3, 3)
    return draft


def multimodal(random):
    """Two routes from a, one of which shares the cars' way through c, and one from b."""
    tables = town(random)
    tables["network"]["length"] = [random.uniform(1, 4) for _ in range(5)]
    rides = ["kac", "kcd", "nad", "lbd"]
    tables |= {
        "groups": table("group value_of_time no_car", ("low", 0.2, 0.2), ("high", 0.5, 0.05)),
        "demand": table(
            "origin destination group car bus other",
            *(
                (origin, "d", group, random.uniform(200, 300), random.uniform(100, 200), 70.0)
                for origin in "ab"
                for group in ("low", "high")
            ),
        ),
        "segments": table(
            "route pattern from to minutes links",
            *((k, 1, i, j, random.uniform(5, 9), f"{i}-{j}") for k, i, j in rides),
        ),
        "routes": table(
            "route layover existing_frequency frequencies",
            *((k, 5.0, 2, "2 6" if k == "k" else "2") for k in "knl"),
        ),
        "projects": table(
            "project link cost added_capacity bus_lane",
            ("lane", "c-d", random.uniform(10, 90), -100, 1),
            ("wider", "a-d", random.uniform(100, 400), 300, 0),
        ),
        "gates": table("gate link tolls", ("x", "b-d", "0 1")),
    }
    settings = {"budget": 200.0, "fare": 1, "car_cost": 0.1, "sensitivity": 0.08, "bus_pce": 2.5}
    settings |= {"bus_delay": random.choice([0, 1.0]), "boarding_penalty": 2.0}
    return Draft(
        "multimodal",
        tables,
        settings | {"objective": random.choice(["welfare", "welfare", "worst_gain"])},
        {"build[lane]": 0, "build[wider]": 0, "frequency[k]": 2, "toll[x]": 0, "fare": 1}
        | {"frequency[n]": 2, "frequency[l]": 2},
        ["share_car", "-share_bus", "bus_hours"],
        [
            ("groups", "value_of_time", lambda m, row: m.travel.value_of_time[row["group"]]),
            ("groups", "no_car", lambda m, row: m.travel.no_car[row["group"]]),
            (
                "demand",
                "bus",
                lambda m, row: m.travel.group[row["group"]].observed["bus", *pair(row)],
            ),
            ("projects", "cost", lambda m, row: m.data.cost[row["project"]]),
            *parameters("budget", "sensitivity", "car_cost", "bus_pce"),
        ],
    )


def toll_road(random):
    ends = {"1": "AC", "2": "AB", "3": "BC", "4": "BC"}
    links = [(k, *it, random.uniform(300, 600) * (k != "3"), 1, 5, 1) for k, it in ends.items()]
    tables = {
        "network": table(["link", *LINK_COLUMNS], *links),
        "demand": table("origin destination trips", ("A", "C", 1500)),
        "scenarios": table("scenario demand", ("low", 1200.0), ("high", 2200.0)),
    }
    settings = {"toll_link": "3", "toll": 3.0, "unit_cost": 0.7, "penalty": 2.0}
    settings |= {"max_capacity": 500, "max_expansion": 200, "value_measures": False}
    return Draft(
        "toll-road",
        tables,
        settings | {"closed_form": random.random() < 0.7},
        {"capacity": 0, "expansion[low,'3']": 0, "expansion[high,'3']": 0},
        ["-expected_profit", "-expected_revenue"],
        [
            ("scenarios", "demand", lambda m, row: m.demand[row["scenario"]]),
            (None, "toll", lambda m, _: m.toll),
            *parameters("unit_cost", "penalty"),
        ],
        {"closed_form": False},
    )


def road_accessibility(random):
    kinds = {"ab": "slow", "bc": "slow", "cd": "slow", "ad": "none"}
    tables = {
        "centres": table("centre population", *((it, random.uniform(10, 500)) for it in "abcd")),
        "links": table(
            "from to length road_type",
            *((*ends, random.uniform(10, 40), kind) for ends, kind in kinds.items()),
        ),
        "road_types": table("road_type speed", ("slow", 60), ("fast", 110)),
        "upgrades": table("from_type to_type cost", ("none", "fast", 1.5), ("slow", "fast", 1)),
    }
    today = {
        f"road_type[{'-'.join(ends)},{it}]": int(it == kind)
        for ends, kind in kinds.items()
        for it in (kind, "fast")
    }
    return Draft(
        "road-accessibility",
        tables,
        {"budget": 60.0, "beta": 1.25, "distance_cost": 0.5},
        today,
        ["-accessibility", "-lowest", "gini", "theil"],
        [
            ("centres", "population", lambda m, row: m.data.population[row["centre"]]),
            *parameters("budget", "beta", "distance_cost"),
        ],
    )


def transit_frequency(random):
    pairs, routes = [(i, j) for i in "ab" for j in "xy"], ["k", "l", "n"]
    tables = {
        "origins": table(
            "zone protected_persons intersections",
            *((it, random.uniform(100, 900), random.randint(20, 60)) for it in "ab"),
        ),
        "destinations": table("zone amenities", *((it, random.uniform(50, 300)) for it in "xy")),
        "car": table(
            "origin destination routes minutes",
            *((*it, random.randint(1, 3), random.uniform(5, 20)) for it in pairs),
        ),
        "routes": table(
            "route length minutes existing_frequency",
            *((it, 8, random.uniform(20, 70), at) for at, it in enumerate(routes)),
        ),
        "service": table(
            "route origin destination minutes",
            *((k, *it, random.uniform(10, 50)) for k in routes for it in random.sample(pairs, 3)),
        ),
    }
    settings = {"max_frequency": 2, "realizations": 2, "capital_budget": 2.9e6, "beta": 0.85}
    return Draft(
        "transit-frequency",
        tables,
        settings | {"uncertainty": 0.2, "count_routes": random.choice(["running", "listed"])},
        {f"frequency[{it}]": at for at, it in enumerate(routes)},
        ["variation", "mean_gap", "-protected_access"],
        [
            ("origins", "protected_persons", lambda m, row: m.data.protected_persons[row["zone"]]),
            ("destinations", "amenities", lambda m, row: m.data.amenities[row["zone"]]),
            *parameters("capital_budget", "beta", "uncertainty"),
        ],
    )


def transit_network(random):
    rides = ["kab", "kbc", "lac", "nbc"]
    tables = {
        "segments": table(
            "route pattern from to minutes",
            *((k, 1, i, j, random.uniform(4, 20)) for k, i, j in rides),
        ),
        "routes": table(
            "route cycle_minutes existing_frequency min_frequency",
            *((k, random.uniform(20, 70), 1, int(k == "k")) for k in "kln"),
        ),
        "demand": table("origin destination trips", ("a", "c", 90.0), ("b", "c", 40.0)),
    }
    figures = [
        ("demand", "trips", lambda m, row: m.transit.trips[pair(row)]),
        ("routes", "cycle_minutes", lambda m, row: m.data.cycle_minutes[row["route"]]),
        *parameters("wait_factor", "boarding_penalty"),
    ]
    settings = {"max_frequency": 2, "max_fleet": 5, "wait_factor": 0.5, "boarding_penalty": 2.0}
    metrics = ["mean_time"]
    if random.random() < 0.5:
        people = [(it, 100.0, random.uniform(10, 90)) for it in "ac"]
        tables["zones"] = table("zone persons amenities", *people)
        settings["objective"] = "access_everyone"
        metrics.append("access_gini")
    if random.random() < 0.6:
        ends = "from_route from_pattern from_segment to_route to_pattern to_segment"
        timed = "k", 1, 1, "n", 1, 1, random.uniform(0, 4), random.randint(0, 1)
        tables["connections"] = table(f"{ends} minutes seated", timed)
        settings["headways"] = [40, 30]
    today = {f"frequency[{k}]": 1 for k in "kln"}
    return Draft("transit-network", tables, settings, today, metrics, figures)


def transit_routes(random):
    links = table(
        "from to minutes", *((*it, random.uniform(2, 9)) for it in ("ab", "bc", "cd", "bd"))
    )
    trips = [(*it, random.uniform(10, 90), random.random()) for it in ("ac", "da", "cd")]
    today = {"1": ["a-b", "b-c"], "2": ["c-d"]}
    tables = {
        "links": links,
        "demand": table("origin destination trips protected_share", *trips),
        "routes": table(
            "route order stop", (1, 1, "a"), (1, 2, "b"), (1, 3, "c"), (2, 1, "c"), (2, 2, "d")
        ),
    }
    objective = random.choice(["mean_time", "time_protected", "worst_ratio", "route_minutes"])
    return Draft(
        "transit-routes",
        tables,
        {"objective": objective, "max_stops": random.choice([3, 4]), "transfer_penalty": 3.0},
        {
            f"uses['{r}',{a}]": int(a in own)
            for r, own in today.items()
            for a in ("a-b", "b-c", "c-d", "b-d")
        },
        ["mean_time", "route_minutes", "worst_ratio"],
        [
            ("demand", "trips", lambda m, row: m.riders.trips[pair(row)]),
            ("links", "minutes", lambda m, row: m.data.minutes[f"{row['from']}-{row['to']}"]),
            *parameters("transfer_penalty"),
        ],
    )


def own_model():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), within=pyo.Integers, bounds=(0, 3))
    m.miss = pyo.Expression(expr=1 + (m.x[0] - 1.7) ** 2 + abs(m.x[1] - 1.2))
    m.size = pyo.Expression(expr=5 + m.x[0] - 1.3 * m.x[1])
    m.objective = pyo.Objective(expr=m.miss)
    return m


def custom(random):
    return Draft("custom", {}, {}, {"x[0]": 0, "x[1]": 0}, ["miss", "size"], [])


# Road design has the most shortcuts, so it is drawn most often.
DRAFTS = [
    road_design, capacity_design, road_design, road_accessibility, custom, road_design,
    transit_frequency, toll_road, road_design_with_zones, signal_timing,
]  # fmt: skip
