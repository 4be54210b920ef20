import itertools
import math

import numpy as np
import pandas as pd
import pytest

import equilane as el
from equilane.evaluation.scoring import Incumbents
from equilane.evaluation.single_level.form import SingleLevel
from equilane.exact.scip.search import solve_globally
from equilane.exact.verdict import conclude
from equilane.instances.synthetic import synthetic_city
from support import started, table


class Paper:
    """Equations 1 to 8, in plain loops over the case's own files."""

    def __init__(self, folder, case):
        self.rows = {
            name: pd.read_csv(folder / f"{name}.csv").to_dict("records")
            for name in ("origins", "destinations", "car", "routes", "service")
        }
        self.p = case.parameters
        self.samples = []
        persons, amenities = case.data.draws(self.p.realizations, self.p.sample_seed)
        for s in range(1, self.p.realizations + 1):
            people, places = (
                np.array(
                    [
                        it[column] * (1 + self.p.uncertainty * draws[s, str(it["zone"])])
                        for it in self.rows[name]
                    ]
                )
                for name, column, draws in (
                    ("origins", "protected_persons", persons),
                    ("destinations", "amenities", amenities),
                )
            )
            self.samples.append((people / people.sum(), places**self.p.alpha))

    def unit_gap(self, origin, destination, frequency):
        def own(name):
            return [
                it
                for it in self.rows[name]
                if (it["origin"], it["destination"]) == (origin["zone"], destination["zone"])
            ]

        (car,), buses = own("car"), own("service")
        if self.p.count_routes == "running":
            buses = [it for it in buses if frequency[it["route"]]]
        gap = car["routes"] * self.p.departures * math.exp(-self.p.beta * car["minutes"] / 60)
        if buses:
            decay = math.exp(-self.p.beta * min(it["minutes"] for it in buses) / 60)
            gap -= len(buses) * sum(frequency[it["route"]] for it in buses) * decay
        return gap / origin["intersections"]

    def variation(self, frequency):
        unit = np.array(
            [
                [self.unit_gap(i, j, frequency) for j in self.rows["destinations"]]
                for i in self.rows["origins"]
            ]
        )
        gaps = [(shares, unit * attraction) for shares, attraction in self.samples]
        return np.mean(
            [math.sqrt((p[:, None] * (a - a.mean()) ** 2).mean()) / abs(a.mean()) for p, a in gaps]
        )

    def is_affordable(self, frequency):
        capital = operating = 0
        for route in self.rows["routes"]:
            buses = 2 * math.ceil(round(frequency[route["route"]] * route["minutes"] / 60, 9))
            capital += buses * self.p.bus_cost
            operating += (
                buses
                * self.p.weekly_hours
                * (self.p.fuel_cost * route["length"] * 60 / route["minutes"] + self.p.wage)
            )
        return capital <= self.p.capital_budget and operating <= self.p.operating_budget


@pytest.mark.parametrize("seed", range(5))
def test_scip_and_the_ga_equal_brute_force(seed, tmp_path):
    synthetic_city(4, 3, 4, seed).write(tmp_path)
    case = el.load(
        tmp_path,
        max_frequency=4,
        realizations=3,
        alpha=1 + seed / 10,
        departures=60 if seed else 10,
        count_routes="listed" if seed % 2 else "running",
    )
    paper, model = Paper(tmp_path, case), el.build(case)
    plans = [
        dict(zip(case.data.routes, it, strict=True)) for it in itertools.product(range(5), repeat=4)
    ]
    best = min(paper.variation(plan) for plan in plans if paper.is_affordable(plan))
    task, _, log = search = started(model)
    proven = conclude(
        *search,
        solve_globally(*search, SingleLevel(task.bilevel, is_global=True), Incumbents(task, log)),
    )
    assert (proven.status, proven.objective) == ("optimal", pytest.approx(best, rel=1e-6))
    assert el.solve(model, "exact").objective == pytest.approx(best)
    assert el.solve(model, "ga").objective == pytest.approx(best)
    rounded = el.solve(model, "ipopt")
    assert (
        rounded.details["relaxed_objective"] <= best * (1 + 1e-6) <= rounded.objective * (1 + 2e-6)
    )
    assert rounded.status == "feasible"


def test_samples_are_seeded_and_within_the_uncertainty():
    def pulls(seed):
        case = el.load("synthetic-transit", uncertainty=0.3, realizations=30, sample_seed=seed)
        drawn = np.array([it() for it in el.build(case).sample.pull.values()])
        return drawn.reshape(30, -1) / case.data.amenities

    first, again, other = map(pulls, (0, 0, 1))
    assert (first == again).all()
    assert (first != other).all()
    assert 0.29 < np.abs(first - 1).max() <= 0.3


def test_the_bundled_city_is_proven_and_its_closures_are_called_out():
    model = el.build(el.load("synthetic-transit", count_routes="listed"))
    result = el.solve(model, "exact", tolerance=1e-4)
    assert result.status == "optimal"
    assert el.solve(model, "ga", preset="paper").objective >= result.bound
    assert any("closes" in warning for warning in result.warnings)
    assert any("widens the mean gap" in warning for warning in result.warnings)
    assert result.metrics["variation_fresh"] == pytest.approx(result.objective, rel=0.05)
    assert result.metrics["variation_fresh"] != result.objective


@pytest.mark.slow
def test_no_origin_loses_more_than_allowed():
    model = el.build(
        el.load("synthetic-transit", objective="protected_access", max_loss=0.1, realizations=2)
    )
    result = el.solve(model, "exact")
    origins = result.tables["origins"]
    assert result.status == "optimal"
    assert (origins["bus_access"] >= 0.9 * origins["bus_access_before"] - 1e-6).all()
    assert result.objective > result.metrics["protected_access_before"]
    assert result.tables["routes"]["operating_cost"].sum() <= result.parameters["operating_budget"]


def test_the_papers_budgets_and_a_product_that_is_whole_but_for_rounding():
    tables = {
        "origins": table("zone protected_persons intersections", ("a", 1, 1)),
        "destinations": table("zone amenities", ("b", 1), ("c", 2)),
        "car": table("origin destination routes minutes", ("a", "b", 1, 5), ("a", "c", 1, 9)),
        "routes": table("route length minutes", ("long", 31.2, 156), ("odd", 1, 16.8)),
        "service": table(
            "route origin destination minutes", ("long", "a", "b", 9), ("odd", "a", "c", 9)
        ),
    }
    model = el.build(el.load("transit-frequency", **tables, max_frequency=30))
    metrics = el.evaluate(model, {"frequency": {"long": 15}}).metrics
    assert (metrics["fleet"], metrics["capital_cost"]) == (78, 27_300_000)
    assert metrics["operating_cost"] == pytest.approx(537_264)
    assert 16.8 / 60 * 25 > 7
    assert el.evaluate(model, {"frequency": {"odd": 25}}).metrics["fleet"] == 14


def small_city(folder, **settings):
    synthetic_city(5, 4, 4, 1, corridors=True).write(folder, True)
    return el.load(folder, max_frequency=3, realizations=3, **settings)


def test_a_route_with_no_buses_changes_no_figure(tmp_path):
    case = small_city(tmp_path)
    routes, service = (pd.read_csv(tmp_path / f"{it}.csv") for it in ("routes", "service"))
    proposal = {"route": "new", "length": 3, "minutes": 9, "existing_frequency": 0}
    tables = {
        "routes": pd.concat([routes, pd.DataFrame([proposal])]),
        "service": pd.concat(
            [
                service,
                service.drop_duplicates(["origin", "destination"]).assign(route="new", minutes=1),
            ]
        ),
    }
    plan = el.solve(el.build(case))
    again, listed = (
        el.evaluate(el.build(small_city(tmp_path, **tables, count_routes=reading)), plan)
        for reading in ("running", "listed")
    )
    assert {name: again.metrics[name] for name in plan.metrics} == pytest.approx(plan.metrics)
    pd.testing.assert_frame_equal(again.tables["pairs"], plan.tables["pairs"])
    assert listed.metrics["protected_access_before"] > plan.metrics["protected_access_before"]


def test_with_no_running_route_there_is_no_access_and_no_nan(tmp_path):
    case = small_city(tmp_path)
    result = el.evaluate(el.build(case), {"frequency": dict.fromkeys(case.data.routes, 0)})
    assert result.metrics["protected_access"] == 0
    assert result.objective > 0
    assert (result.tables["pairs"]["bus_access"] == 0).all()


def test_an_unknown_count_of_routes_names_the_choices():
    with pytest.raises(el.InputError, match=r"count_routes.*running.*listed"):
        el.load("synthetic-transit", count_routes="all")


def test_a_proof_that_is_cut_short_keeps_a_valid_bound():
    model = el.build(el.load("synthetic-corridors", realizations=2))
    result = el.solve(model, "exact", time_limit=3)
    assert (result.status == "optimal") == (result.gap is not None and result.gap <= 1e-6)
    assert (result.bound or 0) <= el.solve(model, "ga").objective


def test_the_corridor_city_is_shaped_like_the_papers():
    pairs = el.evaluate(el.build("synthetic-corridors"), {}).tables["pairs"]
    assert pairs["bus_access"].corr(pairs["car_access"]) == pytest.approx(0.85, abs=0.05)
