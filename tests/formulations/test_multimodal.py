"""Mode choice, against a trial's table of every plan, values by hand, and brute force."""

import math
import shutil
from itertools import pairwise
from random import Random

import pandas as pd
import pyscipopt
import pytest
from feeds import imported, pulse, write_feed

import equilane as el
from random_edits.brute_force import BruteForce
from random_edits.problems import multimodal
from random_edits.trial import number_of
from support import DATA, LINK_COLUMNS, ROOT, table

MODES = DATA / "modes"


@pytest.mark.reference
@pytest.mark.parametrize("name", ["two-links", "town"])
def test_every_plan_has_its_check_values(name):
    model, plans = el.build(MODES / name), pd.read_csv(MODES / f"{name}-plans.csv")
    problem = el.search_problem(model)
    columns = [it.removesuffix("]").split("[")[-1] for it in problem.names]
    values, violations = problem.score(plans[columns].to_numpy(float))
    assert (-values).tolist() == pytest.approx(plans.welfare.tolist(), abs=0.01)
    assert (violations == 0).tolist() == plans.feasible.astype(bool).tolist()
    for mode in ("car", "bus"):
        model.objective.set_value(-model.component(f"share_{mode}"))
        shares = el.search_problem(model).score(plans[columns].to_numpy(float))[0]
        assert shares.tolist() == pytest.approx(plans[f"shares_{mode}"].tolist(), abs=1e-6)


@pytest.mark.reference
@pytest.mark.parametrize("method", ["enumerate", "ga"])
@pytest.mark.parametrize(
    ("name", "objective", "value", "welfare"),
    [
        ("two-links", "welfare", 3145.585, 3145.585),
        ("two-links", "worst_gain", 1.2834, 2512.659),
        ("town", "welfare", 6075.540, 6075.540),
        ("town", "worst_gain", 2.4395, 5304.668),
    ],
)
def test_both_best_plans_are_found(method, name, objective, value, welfare):
    result = el.solve(el.build(el.load(MODES / name, objective=objective)), method)
    assert result.objective == pytest.approx(value, rel=1e-4)
    assert result.metrics["welfare"] == pytest.approx(welfare, abs=0.01)
    assert result.status == ("optimal" if method == "enumerate" else "feasible")


@pytest.mark.reference
def test_a_second_equilibrium_is_said_and_nothing_is_claimed():
    result = el.solve(el.build(MODES / "three-equilibria"))
    assert result.status == "feasible"
    assert "could settle in several ways" in str(result).splitlines()[0]


def one_road(bus_trips=(300, 100), no_car=0.25, ends="ab"):
    """An empty road, and a bus of 20 minutes that comes every 30."""
    return el.load(
        "multimodal",
        network=table(LINK_COLUMNS, ("a", "b", 1, 10, 0, 1), ("b", "a", 1, 10, 0, 1)),
        groups=table("group value_of_time no_car", ("all", 0.5, no_car)),
        demand=table("origin destination group car bus other", (*ends, "all", 400, *bus_trips)),
        segments=table("route pattern from to minutes links", ("k", 1, "a", "b", 20, "a-b")),
        routes=table("route layover existing_frequency frequencies", ("k", 10, 2, "2 6")),
        fare=2,
    )


def test_a_shorter_wait_has_its_worth_by_hand():
    """Ten minutes less. The 200 with no car and 200 of the 600 owners split three to one."""
    metrics = el.evaluate(el.build(one_road()), {"frequency": {"k": 6}}).metrics
    appeal = math.exp(0.05 * 10)
    owners, carless = (450 + 150 * appeal) / 600, (50 + 150 * appeal) / 200
    riders = 150 * appeal * (1 / owners + 1 / carless)
    net_cost = 100 * 4 * 30 / 60 - 2 * (riders - 300)
    gains = [20 * math.log(it) for it in (owners, carless)]
    assert [metrics[f"gain_minutes_all_{it}"] for it in ("car", "no_car")] == pytest.approx(gains)
    assert (metrics["share_bus"], metrics["net_cost"]) == pytest.approx((riders / 800, net_cost))
    assert metrics["welfare"] == pytest.approx(300 * gains[0] + 100 * gains[1] - net_cost)


def test_trips_that_cannot_be_reproduced_are_refused():
    with pytest.raises(el.InputError, match="400 of the group 'all' drive, but only 320 of its"):
        one_road(no_car=0.6)
    with pytest.raises(el.InputError, match="no bus that runs today leads from b to a"):
        one_road(ends="ba")
    model = el.build(one_road())
    model.travel.no_car["all"] = 0.6
    with pytest.raises(el.InputError, match="only 320"):
        el.solve(model)


@pytest.mark.parametrize("seed", range(6))
def test_crowded_roads_and_keen_travellers_settle_as_brute_force_does(seed):
    draft = multimodal(Random(seed))
    harsh = {"capacity_scale": 0.7, "sensitivity": 0.3, "bus_delay": 0.8}
    result, truth = el.solve(draft.build(**harsh)), BruteForce(draft.build(**harsh), draft.today)
    found = truth.score([number_of(it, result.design) for it in truth.design])
    assert [-result.objective, found] == pytest.approx([truth.best()] * 2, rel=1e-5, abs=1e-4)


def test_where_it_is_convex_another_solver_finds_the_plan_in_its_export(tmp_path):
    draft = multimodal(Random(1))
    with pytest.raises(el.InputError, match="may have several equilibria"):
        el.export(draft.build(bus_delay=1), tmp_path / "plan.nl")
    model, scip = draft.build(bus_delay=0, objective="welfare"), pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(el.export(model, tmp_path / "plan.nl")[0]))
    scip.setParam("limits/gap", 1e-4)
    scip.optimize()
    assert scip.getPrimalbound() == pytest.approx(el.solve(model).objective, rel=1e-3)


def test_a_front_sets_welfare_against_the_worst_off():
    front = el.pareto(el.build("bridge-town"), ["welfare", "worst_gain"]).table
    ends = [
        el.solve(el.build(el.load("bridge-town", objective=it))).objective
        for it in ("welfare", "worst_gain")
    ]
    assert [front.welfare.max(), front.worst_gain.max()] == pytest.approx(ends)


def test_a_segment_whose_links_do_not_join_is_refused(tmp_path):
    folder = shutil.copytree(ROOT / "instances" / "data" / "bridge-town", tmp_path / "town")
    text = (folder / "segments.csv").read_text()
    (folder / "segments.csv").write_text(text.replace(",estate-works", ",estate-works quay-centre"))
    with pytest.raises(el.InputError, match="'quay-centre' does not go on from 'estate-works'"):
        el.load(folder)


def test_a_feeds_buses_are_matched_to_the_roads_that_pass_their_stops(cli, write):
    """A ring road also joins the west to the hub, far from the stop between them."""
    write_feed(*pulse())
    imported(cli)
    places = {"west": (-6, 0), "mid": (-3, 0), "hub": (0, 0), "east": (6, 0), "north": (0, 6)}
    places |= {"bend": (3, 0.3), "ring": (-3, -3)}
    ways = [["west", "mid", "hub", "bend", "east"], ["hub", "north"], ["west", "ring", "hub"]]
    links = [ends for way in ways for own in (way, way[::-1]) for ends in pairwise(own)]
    nodes = (f"{node},{-80 + x / 88.8},{37 + y / 111.2}\n" for node, (x, y) in places.items())
    write("roads/nodes.csv", "node,x,y\n" + "".join(nodes))
    write(
        "roads/network.csv",
        "from,to,capacity,free_flow_time\n" + "".join(f"{i},{j},500,5\n" for i, j in links),
    )
    write("roads/demand.csv", "origin,destination,trips\nwest,east,700\nmid,north,300\n")
    write("roads/projects.csv", "project,from,to,cost,added_capacity\nwider,mid,hub,9,500\n")
    tables = "".join(f'{it} = "{it}.csv"\n' for it in ("nodes", "network", "demand", "projects"))
    write("roads/case.toml", f'format = 1\nproblem = "road-design"\n[data]\n{tables}')

    ran = cli("import-modes", "roads", "city", "--out", "modes", "--cost-scale", 10)
    assert (ran.code, "synthetic" in ran.err) == (0, True)
    segments = pd.read_csv("modes/segments.csv")
    assert {it for it in segments.links if isinstance(it, str)} == {
        "hub-mid", "mid-west", "west-mid", "mid-hub", "hub-bend bend-east", "east-bend bend-hub",
        "hub-north", "north-hub",
    }  # fmt: skip
    metrics = el.solve(el.build("modes")).metrics
    assert metrics["share_bus_before"] == pytest.approx(0.02, rel=1e-4)
    # With today's delay put in again, the buses take the hours of the timetable.
    assert metrics["bus_hours_before"] == pytest.approx(3, rel=0.1)
