"""Signal timing, capacity design and fuzzy goals."""

import pandas as pd
import pyomo.environ as pyo
import pytest

import equilane as el
from equilane.instances.case_file import BUNDLED
from support import DATA, table

PHASES = pd.read_csv(BUNDLED / "grid-signals" / "phases.csv")


@pytest.mark.parametrize(
    ("mode", "best"), [("crisp", 2_968_331), ("equity", 2_971_431), ("fuzzy", 0.28215)]
)
def test_ipopt_and_the_ga_reach_the_best_known_grid_designs(mode, best):
    model = el.build(el.load("grid-signals", mode=mode, max_ratio=9.18))
    ipopt, ga = el.solve(model, "ipopt"), el.solve(model, "ga")
    assert (ipopt.status, ipopt.bound) == ("local_optimum", None)
    assert ipopt.metrics["start_cost"] == pytest.approx(5_333_896, rel=1e-6)
    for result in (ipopt, ga):
        assert result.objective == pytest.approx(best, rel=1e-3)
        flows = result.tables["links"].set_index("link")["flow"]
        assert flows["1-2"] <= 60.0001
        assert flows["1-4"] <= 75.0001
        assert mode == "crisp" or result.metrics["worst_ratio"] <= 9.18001
    if mode == "fuzzy":
        cost, ratio = (
            1 - ipopt.metrics["total_cost"] / 5_333_896.48,
            (9.18 - ipopt.metrics["worst_ratio"]) / 8.68,
        )
        assert ipopt.objective == pytest.approx(min(cost, ratio))


def test_the_ratio_cap_defaults_to_nine_tenths_of_the_crisp_optimums():
    crisp = el.solve(el.build("grid-signals"))
    capped = el.solve(el.build(el.load("grid-signals", mode="equity")))
    assert capped.parameters["max_ratio"] == pytest.approx(0.9 * crisp.metrics["worst_ratio"])
    assert capped.metrics["worst_ratio"] == pytest.approx(capped.parameters["max_ratio"], rel=1e-5)


def test_a_design_that_fails_at_the_true_equilibrium_is_not_feasible():
    result = el.solve(
        el.build(el.load("grid-signals", mode="equity", max_ratio=0.05)), "ipopt", starts=2
    )
    assert (result.status, result.objective) == ("no_solution", None)
    assert "ratio_cap" in result.warnings[-1]


def test_a_free_cycle_shared_phases_and_chosen_trips():
    phases = PHASES.assign(phase=[1, 2, 1, 1, 2, 1, 2], green=[55, 35, 55, 80, 10, 10, 80])
    chosen = table("origin destination", (1, 6))
    free, fixed = (
        el.solve(
            el.build(
                el.load(
                    "grid-signals", phases=phases, flow_caps=None, ratio_trips=chosen, cycle=cycle
                )
            ),
            starts=3,
        )
        for cycle in ("free", 90)
    )
    assert len(free.design["green"]) == 6
    assert fixed.metrics["cycle_5"] == pytest.approx(90)
    assert free.metrics["cycle_5"] != pytest.approx(90, abs=1)
    assert free.objective < fixed.objective
    trip = free.tables["trips"].iloc[0]
    assert free.metrics["worst_ratio"] == pytest.approx(trip["time"] / trip["time_before"])


def test_the_sioux_falls_signals_have_a_verified_design():
    model = el.build("sioux-falls-signals")
    result = el.solve(model, "ga", preset=el.GASettings(generations=2, restarts=0))
    flows = result.tables["links"].set_index("link").loc["14-15"]
    assert flows["flow"] <= 0.9 * flows["flow_before"] * (1 + 1e-6)
    assert result.objective < result.metrics["start_cost"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"min_green": 31}, "line 2, column 'node': the greens of node 5 cannot fill the cycle"),
        ({"max_green": 40}, "the greens of node 6 cannot fill the cycle"),
        (
            {"phases": PHASES.replace("2-5", "2-3")},
            "line 3, column 'link': phase 2 of node 5 serves the link '2-3'",
        ),
        (
            {"mode": "fuzzy", "min_ratio": 3, "max_ratio": 3},
            r"`min_ratio` \(3\) must be below `max_ratio` \(3\)",
        ),
        (
            {"mode": "fuzzy", "min_ratio": 30},
            r"`min_ratio` \(30\) must be below `max_ratio`, which is 8.5",
        ),
    ],
)
def test_bad_signal_input_is_named(settings, message):
    with pytest.raises(el.InputError, match=message):
        el.build(el.load("grid-signals", **settings))


@pytest.mark.reference
@pytest.mark.parametrize(("trips", "best"), [(5, 199.6253), (10, 522.6439)])
def test_harker_and_friesz(trips, best):
    case = el.load(
        "capacity-design",
        network=DATA / "design" / "harker_friesz_net.txt",
        demand=table("origin destination trips", (1, 2, trips), (2, 1, 2 * trips)),
        investment_cost=20,
        max_added_capacity=20,
    )
    assert el.solve(el.build(case)).objective == pytest.approx(best, rel=1e-4)


def test_one_link_gets_the_capacity_that_calculus_gives():
    """Cost is 100 (1 + 100 / c) + 4 (c − 10), which is least at c = 50."""
    case = el.load(
        "capacity-design",
        network=table("from to capacity free_flow_time b power cost", ("s", "t", 10, 1, 1, 1, 4)),
        demand=table("origin destination trips", ("s", "t", 100)),
        max_added_capacity=90,
    )
    # With one route, the convex relaxation is exact, and so proves IPOPT's design too.
    for method in ("ipopt", "exact"):
        result = el.solve(el.build(case), method)
        assert (result.status, result.objective) == ("optimal", pytest.approx(460))


def test_capacity_design_trades_cost_for_equity_within_its_budget():
    crisp, equity, fuzzy = (
        el.solve(el.build(el.load("river-crossings", mode=mode)), starts=4).metrics
        for mode in ("crisp", "equity", "fuzzy")
    )
    assert max(it["spent"] for it in (crisp, equity, fuzzy)) <= 4000.004
    assert equity["worst_ratio"] == pytest.approx(0.9 * crisp["worst_ratio"])
    assert fuzzy["worst_ratio"] < equity["worst_ratio"]
    assert crisp["total_cost"] < equity["total_cost"] < fuzzy["total_cost"]


@pytest.mark.parametrize("method", ["ipopt", "ga", "exact"])
def test_fuzzy_goals_meet_where_their_memberships_cross(method):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, 10))
    m.crisp = pyo.Constraint(expr=m.x + m.y <= 9)
    el.fuzzy.maximize_satisfaction(
        m,
        near=el.fuzzy.about(m.x, 2, 6, 8),
        band=el.fuzzy.about(m.y, 3, 5, 7, 9),
        large=el.fuzzy.at_least(m.y, 2, 1),
    )
    result = el.solve(m, method)
    assert result.objective == pytest.approx(2 / 3, rel=1e-5)
    assert result.metrics["membership_large"] == 1
    with pytest.raises(el.InputError, match="`ideal` must be below `limit`"):
        el.fuzzy.at_most(m.x, 3, 3)


def test_the_grids_greens_are_proven_to_a_hundredth():
    result = el.solve(el.build("grid-signals"), "exact", tolerance=1e-2)
    assert (result.status, result.objective) == ("optimal", pytest.approx(2968220, rel=1e-5))
