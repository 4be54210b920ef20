import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import equilane as el
from equilane.models.delay import BPR_WITH_SIGNAL, doherty_delay
from equilane.solvers.kernel.curves import compile_curve
from equilane.solvers.kernel.router import Router
from support import DATA, LINK_COLUMNS, braess, equilibrium_over_all_paths, random_tables, table

TNTP = DATA / "tntp"
PUBLISHED = {
    "SiouxFalls": (4231335.287107, {}),
    "Anaheim": (1286032.171096, {}),
    "Winnipeg": (827911.494630, {}),
    "ChicagoSketch": (17313018.738748, {"toll_factor": 0.02, "distance_factor": 0.04}),
}


@pytest.mark.reference
@pytest.mark.parametrize("name", PUBLISHED)
def test_the_kernel_reaches_the_published_objective(name):
    objective, factors = PUBLISHED[name]
    solved = el.assign(TNTP / f"{name}_net.tntp", gap=1e-12, **factors)
    assert solved.relative_gap <= 1e-12
    assert solved.beckmann == pytest.approx(objective, rel=1e-9)


@pytest.mark.reference
def test_ipopt_and_frank_wolfe_agree_with_the_kernel_and_the_published_flows():
    fast, ipopt, frank_wolfe = (
        el.assign(TNTP / "SiouxFalls_net.tntp", method=method)
        for method in ("fast", "ipopt", "frank-wolfe")
    )
    published = np.loadtxt(TNTP / "SiouxFalls_flow.tntp", skiprows=1)[:, 2]
    assert fast.flow == pytest.approx(published, rel=1e-6)
    assert ipopt.beckmann == pytest.approx(PUBLISHED["SiouxFalls"][0], rel=1e-7)
    assert ipopt.flow == pytest.approx(fast.flow, rel=1e-6)
    assert 0 < frank_wolfe.beckmann - fast.beckmann <= 1e-4 * frank_wolfe.total_time


@pytest.mark.reference
def test_threads_change_nothing_beyond_the_gap():
    one, three = (el.assign(TNTP / "Winnipeg_net.tntp", workers=count) for count in (1, 3))
    assert three.relative_gap <= 1e-10
    assert three.beckmann == pytest.approx(one.beckmann, rel=1e-10)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("method", "workers"), [("fast", 1), ("fast", 2), ("ipopt", 1)])
def test_flows_equal_those_found_over_all_paths(seed, method, workers):
    tables = random_tables(seed)
    trips = tables["demand"].to_numpy()[:, :3].tolist()
    flow, _ = equilibrium_over_all_paths(tables["network"].to_numpy().tolist(), trips)
    solved = el.assign(tables["network"], tables["demand"], method=method, workers=workers)
    assert solved.converged
    assert solved.flow == pytest.approx(flow, abs=2e-2)


@pytest.mark.parametrize("method", ["fast", "ipopt", "frank-wolfe"])
def test_pigous_system_optimum_splits_the_trips(method):
    network = table(LINK_COLUMNS, ("s", "t", 1, 2, 0, 1), ("s", "t", 1, 1, 1, 1))
    demand = table("origin destination trips", ("s", "t", 1))
    selfish = el.assign(network, demand, method=method)
    planned = el.assign(network, demand, method=method, system_optimum=True)
    assert selfish.total_time == pytest.approx(2, abs=1e-3)
    assert planned.total_time == pytest.approx(1.75, abs=1e-6)


def test_braess_bridge_slows_everyone():
    model = el.build(braess())
    assert el.evaluate(model, {"build": {"bridge": 1}}).objective == pytest.approx(6 * 92)
    assert el.solve(model).objective == pytest.approx(6 * 83)


def test_ipopt_stopped_early_gives_its_last_flows_and_claims_no_gap():
    tables = random_tables(0)
    stopped, later, solved = (
        el.assign(tables["network"], tables["demand"], method="ipopt", max_iterations=most)
        for most in (5, 25, None)
    )
    assert (stopped.converged, stopped.relative_gap) == (False, 1.0)
    assert stopped.flow.any()
    assert abs(later.flow - solved.flow).max() < abs(stopped.flow - solved.flow).max()


def test_an_unreached_gap_is_reported():
    tables = random_tables(1)
    solved = el.assign(
        tables["network"], tables["demand"], method="frank-wolfe", gap=1e-13, max_iterations=2
    )
    assert not solved.converged
    assert "gap stopped" in solved.warnings[0]


@pytest.mark.parametrize("seed", range(5))
def test_warm_starts_end_where_cold_ones_do_as_links_open_and_close(seed):
    tables, random = random_tables(seed, nodes=9, pairs=25), np.random.default_rng(seed)
    network, demand = el.read_traffic(tables["network"], tables["demand"])
    router, curve, start = Router(network, demand.pairs), compile_curve(el.BPR), None
    inputs = np.column_stack([network.column(name) for name in el.BPR.inputs])
    for _ in range(60):
        surcharge = np.where((random.random(18) < 0.4) & (np.arange(18) >= 9), np.inf, 0)
        # A loose solve leaves unused paths behind, some of which the next design closes.
        start = router.equilibrium(demand.trips, curve, inputs, surcharge, 1e-2, start).start
        surcharge = np.where((random.random(18) < 0.4) & (np.arange(18) >= 9), np.inf, 0)
        warm = router.equilibrium(demand.trips, curve, inputs, surcharge, 1e-12, start)
        cold = router.equilibrium(demand.trips, curve, inputs, surcharge, 1e-12)
        assert warm.gap <= 1e-12
        assert warm.least == pytest.approx(cold.least, abs=1e-8 * cold.least.max())


def test_a_modelers_own_curve_reaches_the_kernel():
    network = table(LINK_COLUMNS, ("s", "t", 10, 1, 0, 1), ("s", "t", 20, 2, 0, 1))
    demand = table("origin destination trips", ("s", "t", 30))
    model = el.build(
        el.load("road-design", network=network, demand=demand, added_capacity=1, count=0)
    )
    model.roads.curve = el.DelayCurve(
        lambda flow, free_flow_time, capacity: free_flow_time * pyo.exp(flow / capacity)
    )
    split = brentq(lambda x: np.exp(x / 10) - 2 * np.exp((30 - x) / 20), 0, 30)
    assert el.solve(model).objective == pytest.approx(30 * np.exp(split / 10))


def test_a_negative_link_cost_makes_the_plan_infeasible():
    model = el.build(braess())
    model.roads.surcharge["a-b"] = -100
    result = el.evaluate(model, {"build": {"bridge": 1}})
    assert result.status == "infeasible"
    assert "negative cost" in result.warnings[-1]


@pytest.mark.parametrize("load", [0.0, 0.5, 0.95, 1.0, 3.0])
def test_doherty_delay_is_equation_11_with_its_sign_corrected(load):
    cycle, share, saturation = 90, 0.4, 1800
    capacity = share * saturation
    flow = load * capacity
    if load <= 0.95:
        queueing = 1980 / capacity * flow / (capacity - flow)
    else:
        queueing = -198.55 / (capacity / 3600) + 220 * flow / (capacity**2 / 3600)
    expected = 0.5 * cycle * (1 - share) ** 2 + queueing
    assert doherty_delay(flow, cycle, share, saturation) == pytest.approx(expected)
    inputs = (2, 900, 0.15, 4, 1 / 60, cycle, share, saturation)
    area = quad(BPR_WITH_SIGNAL.time, 0, flow, args=inputs, points=[0.95 * capacity])[0]
    assert BPR_WITH_SIGNAL.area(flow, *inputs) == pytest.approx(area, rel=1e-7)
