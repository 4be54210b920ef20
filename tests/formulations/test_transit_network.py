"""Optimal strategies against published values and their linear program, and the design on them."""

import math
from itertools import pairwise, permutations, product
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import equilane as el
from equilane.evaluation.bilevel import Bilevel
from equilane.evaluation.evaluator import VALUE, Evaluator
from equilane.evaluation.gradients import Gradients
from equilane.evaluation.scoring import Incumbents
from equilane.exact import proof as proofs
from equilane.exact.frequency_ranges import proof as ranges
from equilane.followers.transit import responder as transit
from equilane.heuristics.genetic import search as ga
from random_edits.brute_force import strategies
from support import DATA, table
from synthetic_feed import FEED, ZONES

SEGMENTS, ROUTES = "route pattern from to minutes", "route cycle_minutes existing_frequency"
MANDL = ("1-2-3-6-8-10-11-12", "2-5-4-6-8-10-13-11", "9-15-7-10-8-6-4-12", "4-2-3-6-15-7-10-14")
CONNECTED = "from_route from_pattern from_segment to_route to_pattern to_segment"


def spiess_and_florian(**settings):
    rides = [(1, "AB", 25), (2, "AX", 7), (2, "XY", 6), (3, "XY", 4), (3, "YB", 4), (4, "YB", 10)]
    tables = {
        "segments": table(SEGMENTS, *((line, "out", *ends, time) for line, ends, time in rides)),
        "routes": table(ROUTES, (1, 60, 5), (2, 60, 5), (3, 60, 2), (4, 60, 10)),
        "demand": table(
            "origin destination trips", ("A", "B", 100), ("X", "B", 1e-9), ("Y", "B", 1e-9)
        ),
    }
    return el.build(el.load("transit-network", **tables | settings))


def mandl(routes=MANDL, **settings):
    folder = DATA / "transit" / "mandl"
    links = pd.read_csv(folder / "mandl1_links.txt", dtype=str).to_numpy()
    minutes = {(tail, head): float(time) for tail, head, time in links}
    rows = [
        (route, way, *ends, minutes[ends])
        for route in routes
        for way in (1, -1)
        for ends in pairwise(route.split("-")[::way])
    ]
    cycles = [(it, sum(row[-1] for row in rows if row[0] == it), 6) for it in routes]
    tables = {"segments": table(SEGMENTS, *rows), "routes": table(ROUTES, *cycles)}
    demand = folder / "mandl1_demand.txt"
    return el.build(
        el.load("transit-network", **tables, demand=demand, min_frequency=1, **settings)
    )


def random_city(seed, **settings):
    random, rows = np.random.default_rng(seed), []
    for route, pattern in product(range(4), range(2)):
        stops, share = random.permutation(6)[: random.integers(2, 6)], random.choice([0.5, 1])
        for ends in pairwise(stops.tolist()):
            rows.append(
                (route, pattern, *ends, random.uniform(1, 9), share, *(random.random(2) > 0.15))
            )
    segments = table(SEGMENTS + " share board alight", *rows)
    stops = sorted({*segments["from"], *segments["to"]})
    keys = segments[["route", "pattern"]].assign(
        number=segments.groupby(["route", "pattern"]).cumcount() + 1
    )
    other = np.random.default_rng([seed, 1])
    timed = [
        (
            *keys.iloc[other.choice(len(keys), 2, replace=False)].to_numpy().ravel(),
            other.uniform(0, 2),
            at % 2,
        )
        for at in range(12)
    ]
    case = el.load(
        "transit-network",
        segments=segments,
        routes=table(
            ROUTES, *((it, random.uniform(20, 60), random.integers(1, 5)) for it in range(4))
        ),
        connections=table(f"{CONNECTED} minutes seated", *timed) if seed % 3 else None,
        access=table(
            "zone stop minutes",
            *((it, random.choice(stops), random.uniform(0, 9)) for it in "aabbc"),
        ),
        transfers=table(
            "from to minutes", (*stops[:2], 6.5), (*stops[1::-1], 1.5), (*stops[-2:], 9.1)
        ),
        demand=table(
            "origin destination trips",
            *((*it, random.uniform(1, 99)) for it in permutations("abc", 2)),
        ),
        **{
            "zones": table(
                "zone persons protected_persons amenities",
                *((it, 99, *random.uniform(1, 99, 2)) for it in "abc"),
            )
        }
        | {"boarding_penalty": seed % 3, "max_frequency": 4, "max_fleet": 7}
        | settings,
    )
    return el.build(case)


def today(model):
    return el.evaluate(
        model, {"frequency": {k: model.do_nothing[it] for k, it in model.frequency.items()}}
    )


@pytest.mark.parametrize("as_program", [False, True])
def test_the_example_of_spiess_and_florian(as_program):
    model = spiess_and_florian()
    if as_program:
        el.as_program(model.transit)
    today(model)
    riders = model.transit
    assert [it.value for it in riders.time.values()] == pytest.approx(
        [27.75, 19.0714, 11.5], abs=5e-5
    )
    assert [it.value for it in riders.load.values()] == pytest.approx(
        [50, 50, 50, 0, 50 / 6, 250 / 6], abs=1e-5
    )
    assert riders.wait["A", "B"].value == pytest.approx(3 + 2.5 / 2)
    assert riders.boardings["A", "B"].value == pytest.approx(1.5)


@pytest.mark.reference
def test_mandls_network_meets_the_check_values():
    for method in ("exact", "ga"):
        result = el.solve(mandl(max_fleet=32), method)
        assert result.metrics["mean_time_before"] == pytest.approx(14.576054, abs=1e-6)
        assert result.objective == pytest.approx(14.111236, abs=1e-6)
        assert list(result.design["frequency"].values()) == [9, 6, 4, 6]
        assert (result.status == "optimal") == (method == "exact")


@pytest.mark.parametrize("seed", range(12))
def test_the_kernel_agrees_with_the_linear_program(seed, monkeypatch):
    monkeypatch.setattr(transit, "_WORTH_THREADS", 1e9 * (seed % 2))
    model = random_city(seed)
    el.evaluate(model, {"frequency": {str(k): (seed + k) % 4 for k in range(4)}})
    riders = model.transit
    outputs = [*riders.time.values(), *riders.access.values(), *riders.out_of_reach.values()]
    found = [it.value for it in outputs]
    served = [w for w in riders.pairs if riders.time[w].value < math.inf]
    boarded = sum(riders.trips[w].value * riders.boardings[w].value for w in served)
    assert sum(it.value for it in riders.boarding.values()) == pytest.approx(boarded)
    strategies(riders)
    assert found == pytest.approx([it.value for it in outputs], rel=1e-7)


@pytest.mark.parametrize("seed", [1, 2, 4, 5, 7])
def test_waits_boardings_and_loads_through_connections_equal_the_programs(seed):
    found = []
    for is_opened in (False, True):
        model = random_city(seed, zones=None, no_route="drop")
        el.as_program(model.transit) if is_opened else None
        today(model)
        parts = map(model.transit.component, ("time", "wait", "boardings", "load", "boarding"))
        found.append([it.value for part in parts for it in part.values()])
    assert found[0] == pytest.approx(found[1], rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_the_bound_finds_what_enumeration_does(seed, monkeypatch):
    monkeypatch.setattr(proofs, "TRIFLING", 0)
    monkeypatch.setattr(ranges, "first_plans", lambda task, _, log: Incumbents(task, log))
    objective = ["mean_time", "access_protected", "access_gini", "time_protected", "access_palma"][
        seed % 5
    ]
    settings = {"objective": objective} | ({"max_loss": 0.3} if seed > 5 else {})
    proven, listed = (el.solve(random_city(seed, **settings), it) for it in ("exact", "enumerate"))
    assert proven.details["route"] == "branch and bound on frequencies"
    assert (proven.status, proven.objective) == (listed.status, pytest.approx(listed.objective))


def test_the_bound_steps_aside_where_the_design_also_sets_run_times():
    model = el.build(el.load("harbour-buses", max_fleet=11))
    model.transit.minutes["red", "out", 1] = 12 + model.frequency["red"]
    result = el.solve(model, "exact")
    assert result.status == "optimal"
    assert "does more" in result.details["declined"]["ranges of frequencies"]


@pytest.mark.parametrize("objective", ["mean_time", "access_protected"])
@pytest.mark.parametrize("seed", range(3))
def test_derivatives_equal_finite_differences(seed, objective):
    bilevel = Bilevel(random_city(seed, objective=objective, max_fleet=None))
    evaluator, design = Evaluator(bilevel), np.array([1.3, 2.2, 3.1, 1.7])
    found = Gradients(bilevel, bilevel.objective, np.ones(4, bool))(
        design, evaluator(design).responses
    )
    ups, downs = (
        [evaluator(design + it).score[VALUE] for it in sign * np.eye(4)] for sign in (1e-6, -1e-6)
    )
    assert found.ravel() == pytest.approx(np.subtract(ups, downs) / 2e-6, rel=1e-5, abs=1e-7)


def test_strides_on_derivatives_alone_improve_on_today(monkeypatch):
    monkeypatch.setattr(ga, "_WORK_FOR_A_CLIMB", 0)
    settings = el.GASettings(population=2, generations=1, restarts=0)
    result = el.solve(el.build("harbour-buses"), "ga", preset=settings)
    best = el.solve(el.build("harbour-buses"), "exact").objective
    assert result.metrics["access_protected_before"] < 0.97 * best < result.objective <= best


def test_no_plan_gains_by_cutting_riders_off_and_the_unserved_are_counted():
    demand = table("origin destination trips", ("A", "B", 1), ("X", "Y", 1000), ("B", "A", 7))
    model = spiess_and_florian(demand=demand, max_fleet=3)
    result = el.solve(model)
    assert result.status == "optimal"
    assert math.isfinite(model.transit.time["A", "B"].value)
    assert (result.metrics["unserved_pairs"], result.metrics["unserved_trips"]) == (1, 7)
    assert any("no service (B to A)" in it for it in result.warnings)
    assert (
        el.evaluate(model, {"frequency": {"1": 0, "2": 0, "3": 3, "4": 0}}).status == "infeasible"
    )


def test_a_model_of_ones_own_takes_the_follower():
    network = spiess_and_florian().case.data.network
    m = pyo.ConcreteModel()
    m.more = pyo.Var(within=pyo.Integers, bounds=(0, 20))
    m.riders = pyo.Block()
    el.add_transit(m.riders, network, {"1": 0, "2": 0, "3": 0, "4": 1 + m.more}, {("Y", "B"): 1})
    m.objective = pyo.Objective(expr=m.riders.time["Y", "B"] + 1.2 * m.more)
    result = el.solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(10 + 30 / 5 + 1.2 * 4))


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        (
            {"segments": table(SEGMENTS, (1, "p", "A", "X", 1), (1, "p", "Y", "B", 1))},
            "line 3.*does not join",
        ),
        ({"segments": table(SEGMENTS, (9, "p", "A", "B", 1))}, "unknown route '9'"),
        ({"transfers": table("from to minutes", ("A", "Q", 1))}, "unknown stop 'Q'"),
        (
            {"demand": table("origin destination trips", ("A", "Q", 1))},
            "unknown zone 'Q': no segment stops there",
        ),
        (
            {"access": table("zone stop minutes", *((it, it, 1) for it in "ABX"))},
            "unknown zone 'Y': `access` gives it no stop",
        ),
        ({"min_frequency": 2, "max_fleet": 7}, "least frequencies take 8 buses"),
        ({"objective": "access_protected"}, "unknown objective"),
    ],
)
def test_bad_input_is_named(settings, said):
    with pytest.raises(el.InputError, match=said):
        spiess_and_florian(**settings)


@pytest.mark.parametrize("as_program", [False, True])
def test_a_transfer_listed_both_ways_keeps_each_ways_minutes(as_program):
    model = spiess_and_florian(
        transfers=table("from to minutes", ("A", "B", 9), ("B", "A", 2), ("B", "X", 3)),
        demand=table("origin destination trips", ("A", "B", 1), ("B", "A", 1), ("X", "B", 1)),
    )
    if as_program:
        el.as_program(model.transit)
    today(model)
    assert [it.value for it in model.transit.time.values()] == pytest.approx([9, 2, 3], abs=1e-5)


def test_a_blank_frequency_is_a_question_and_a_stop_with_no_place_gets_a_notice():
    routes = table(ROUTES + " fixed", (1, 60, None, 0.0), *((it, 60, 5, "0.0") for it in (2, 3, 4)))
    tables = {"routes": routes, "stops": table("stop lon lat", ("A", 0, 0))}
    with pytest.raises(el.InputError, match="blanks=zero"):
        spiess_and_florian(**tables)
    model = spiess_and_florian(**tables, blanks="zero")
    assert model.case.data.routes["1"].existing_frequency == 0
    assert "lacks 3 stops" in model.case.warnings[-1]


def test_an_imported_feed_solves_as_written_and_other_modes_stay_fixed(cli):
    Path("feed").mkdir()
    for name, text in FEED.items():
        Path("feed", name).write_text(text, "utf-8")
    Path("zones.csv").write_text(ZONES, "utf-8")
    routes = pd.read_csv("feed/routes.txt", dtype=str)
    routes.loc[0, "route_type"] = "0"
    routes.to_csv("feed/routes.txt", index=False)
    options = "--zones", "zones.csv", "--protected", "poor", "--amenities", "jobs", "--out", "city"
    assert cli("import-gtfs", "feed", "--problem", "transit-network", *options).code == 0
    result = el.solve(el.build("city"))
    assert routes["route_id"][0] in set(pd.read_csv("city/segments.csv", dtype=str)["route"])
    assert routes["route_id"][0] not in result.design["frequency"]
    assert result.status == "optimal"
    assert result.metrics["fleet"] <= result.metrics["fleet_before"]
