"""Followers of the modeler's own, and built-in ones with their program in view."""

import pyomo.environ as pyo
import pytest

import equilane as el
from bilevel_library import CONVEX, NONCONVEX
from support import LINK_COLUMNS, table


@pytest.mark.parametrize("name", CONVEX)
def test_published_optima_are_proven(name):
    problem = CONVEX[name]
    result = el.solve(problem.build(), "exact")
    if problem.optimum is None:
        assert result.status == "infeasible"
    else:
        assert result.status == "optimal"
        assert result.objective == pytest.approx(problem.optimum, rel=5e-5, abs=1e-5)


@pytest.mark.parametrize("name", NONCONVEX)
def test_a_follower_that_is_not_convex_is_solved_globally(name):
    result = el.solve(NONCONVEX[name].build(), "exact")
    assert result.objective == pytest.approx(NONCONVEX[name].optimum, abs=1e-6)
    assert "SCIP on the single-level" not in result.details["route"]


def market(domain=pyo.Reals, goal=lambda x, y: (y - x) ** 2):
    """The follower copies x up to 3. The leader does best at x = y = 2."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(within=domain, bounds=(0, 5))
    m.buyers = pyo.Block()
    m.buyers.y = pyo.Var(bounds=(0, 3))
    m.buyers.goal = pyo.Objective(expr=goal(m.x, m.buyers.y))
    el.add_follower(m.buyers)
    m.bought, m.price = pyo.Expression(expr=m.buyers.y), pyo.Expression(expr=m.x)
    m.objective = pyo.Objective(expr=1 + (m.x - 1) ** 2 + (m.buyers.y - 3) ** 2)
    return m


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers], ids=str)
@pytest.mark.parametrize("method", ["auto", "exact", "ipopt", "ga"])
def test_every_method_takes_a_follower(method, domain):
    model = market(domain)
    result = el.solve(model, method)
    assert result.objective == pytest.approx(3, abs=1e-5)
    assert model.buyers.y.value == pytest.approx(2, abs=1e-2)
    assert result.metrics["bought_before"] == pytest.approx(0, abs=1e-6)


def test_studies_and_reports_take_a_follower(tmp_path):
    model = market(pyo.Integers)
    assert el.compare(model, seeds=1)["objective"].tolist() == pytest.approx([3, 3])
    front = el.pareto(model, ["price", "max:bought"], "exact").table
    assert front["bought"].tolist() == pytest.approx([0, 1, 2, 3], abs=1e-6)
    report = el.save(el.solve(model), tmp_path) / "report.html"
    assert "buyers" in report.read_text("utf-8")


def test_a_follower_may_read_another():
    model = market()
    model.sellers = pyo.Block()
    model.sellers.z = pyo.Var(bounds=(0, 9))
    model.sellers.goal = pyo.Objective(expr=(model.sellers.z - 2 * model.buyers.y) ** 2)
    el.add_follower(model.sellers)
    model.objective.set_value(1 + (model.x - 1) ** 2 + (model.sellers.z - 7) ** 2)
    result = el.solve(model, "exact")
    assert (result.status, result.objective) == ("optimal", pytest.approx(6))

    model.buyers.goal.set_value((model.buyers.y - model.sellers.z) ** 2)
    with pytest.raises(el.InputError, match=r"in a circle: .*buyers.*sellers"):
        el.solve(model)


@pytest.mark.parametrize(
    ("goal", "is_convex"),
    [
        (lambda x, y: y * pyo.log(y) - (x - 1) * y, True),
        (lambda x, y: pyo.exp(y) - (1 + x) * y, True),
        (lambda x, y: abs(y - x) + y / 2, True),
        (lambda x, y: y - x * pyo.sqrt(y + 0.1), True),
        (lambda x, y: (x - 2) * y**2 - y, False),
        (lambda x, y: pyo.sin(3 * y) - x * y / 9, False),
    ],
)
def test_only_a_follower_that_is_shown_convex_gets_a_proof(goal, is_convex):
    model = market(goal=goal)
    small = el.GASettings(population=6, generations=2, restarts=0, local_search=False)
    result = el.solve(model, "exact", preset=small, tolerance=1e-5)
    assert (result.status == "optimal") == is_convex
    responses = [pyo.value(goal(model.x.value, 3 * step / 3000)) for step in range(1, 3001)]
    assert pyo.value(goal(model.x.value, max(model.buyers.y.value, 1e-12))) <= min(responses) + 1e-6


def test_a_whole_number_follower_is_not_relaxed():
    model = market(pyo.Integers, lambda x, y: (y - 0.6 * x) ** 2)
    model.buyers.y.domain = pyo.Integers
    best = min(1 + (x - 1) ** 2 + (round(0.6 * x) - 3) ** 2 for x in range(6))
    assert el.solve(model, "exact").objective == pytest.approx(best)
    with pytest.raises(el.InputError, match=r"buyers.y is a whole number"):
        el.solve(model, "ipopt")


@pytest.mark.parametrize("count", [0, 2])
def test_a_follower_needs_one_objective(count):
    model = pyo.ConcreteModel()
    model.buyers = pyo.Block()
    model.buyers.y = pyo.Var()
    model.buyers.goal = pyo.Objective(range(count), rule=lambda block, _: block.y)
    with pytest.raises(el.InputError, match="the follower buyers needs exactly one active"):
        el.add_follower(model.buyers)


@pytest.mark.parametrize("method", ["exact", "ga"])
@pytest.mark.parametrize("cause", ["cannot be met", "unbounded"])
def test_a_design_with_no_response_is_infeasible_even_if_it_is_todays(cause, method):
    model = market(pyo.Integers)
    if cause == "unbounded":
        model.buyers.spare = pyo.Var(bounds=(0, None))
        model.buyers.goal.set_value((model.x - 3.5) * model.buyers.spare - model.buyers.y)
    else:
        model.buyers.need = pyo.Constraint(expr=model.buyers.y >= 6.5 - model.x)
    result = el.solve(model, method)
    assert (result.design["x"], result.objective) == (4, pytest.approx(10))
    assert result.metrics["bought_before"] is None
    assert any("buyers: its" in it and cause in it for it in result.warnings)


def test_the_program_gives_the_kernels_flows_on_sioux_falls():
    model, plan = el.build("sioux-falls-ej"), {"build": ["2-6", "10-16", "13-24"]}
    by_kernel = el.evaluate(model, plan)
    el.as_program(model.roads)
    by_program = el.evaluate(model, plan)
    assert by_program.details["followers"] != by_kernel.details["followers"]
    flows = [it.tables["links"]["flow"].tolist() for it in (by_program, by_kernel)]
    assert flows[0] == pytest.approx(flows[1], abs=1e-2)
    for name in ("z5", "z6", "z6_before", "total_time"):
        assert by_program.metrics[name] == pytest.approx(by_kernel.metrics[name], rel=1e-6)


def test_a_constraint_in_the_program_binds_the_travellers():
    links = [("a", "o", "d", 500, 10), ("b", "o", "d", 800, 15)]
    case = el.load(
        "road-design",
        network=table("link from to capacity free_flow_time", *links),
        demand=table("origin destination trips", ("o", "d", 900)),
        added_capacity=100,
        count=1,
    )
    model = el.build(case)
    model.roads.cap = pyo.Constraint(expr=model.roads.flow["a"] <= 300)
    with pytest.raises(el.InputError, match=r"el.as_program\(model.roads\)"):
        el.solve(model)
    el.as_program(model.roads)
    result = el.solve(model)
    plans = [
        300 * 10 * (1 + 0.15 * (300 / a) ** 4) + 600 * 15 * (1 + 0.15 * (600 / b) ** 4)
        for a, b in ((600, 800), (500, 900))
    ]
    assert (result.status, result.objective) == ("optimal", pytest.approx(min(plans)))
    assert model.roads.flow["a"].value == pytest.approx(300)


def test_named_numbers_keep_their_own_values_however_many_there_are():
    wishes = [1 + at / 7919 for at in range(1500)]
    m = pyo.ConcreteModel()
    m.x = pyo.Var(within=pyo.Binary)
    m.wish = pyo.Expression(range(1500), initialize=dict(enumerate(wishes)))
    m.buyers = pyo.Block()
    m.buyers.y = pyo.Var()
    m.buyers.goal = pyo.Objective(expr=(1500 * m.buyers.y - sum(m.wish.values()) - m.x) ** 2)
    el.add_follower(m.buyers)
    m.objective = pyo.Objective(expr=m.buyers.y)
    assert el.solve(m, "enumerate").objective == pytest.approx(sum(wishes) / 1500, rel=1e-9)


@pytest.mark.parametrize("method", ["enumerate", "ga"])
def test_a_step_that_overshoots_a_bound_is_not_taken_for_the_response(method):
    """From y = 3, Newton's step towards y = 1 lands far below 0."""
    model = market(
        pyo.Binary, lambda x, y: pyo.log(pyo.exp(y - 3 + 2 * x) + pyo.exp(3 - 2 * x - y))
    )
    model.buyers.y.setub(None)
    model.objective.set_value((model.buyers.y - 1) ** 2 + model.x)
    result = el.solve(model, method)
    assert (result.objective, result.metrics["bought"]) == pytest.approx((1, 1))


@pytest.mark.parametrize(("read", "status"), [("y", "optimal"), ("spare", "feasible")])
def test_only_a_tie_that_another_follower_reads_stands_in_the_way_of_a_proof(read, status):
    m = market(pyo.Integers)
    m.buyers.spare = pyo.Var(bounds=(0, 2))
    m.sellers = pyo.Block()
    m.sellers.z = pyo.Var()
    m.sellers.goal = pyo.Objective(expr=(m.sellers.z - m.buyers.component(read)) ** 2)
    el.add_follower(m.sellers)
    m.objective.set_value(m.objective.expr + m.sellers.z / 2 - m.buyers.spare)
    result = el.solve(m, "enumerate")
    assert result.status == status
    assert status == "feasible" or result.objective == pytest.approx(3 + 2 / 2 - 2)


def test_a_program_has_its_times_at_a_plan_outside_the_variables_bounds():
    """There it is not known to be convex, and SCIP solves it, which gives no multipliers."""

    def widened(is_program):
        rows = [("a", "c", 400, 5), ("b", "c", 500, 3), ("c", "d", 500, 5), ("a", "d", 450, 2.5)]
        links = table(LINK_COLUMNS, *((*it, 0.15, 4) for it in [*rows, ("b", "d", 300, 2.5)]))
        trips = table("origin destination trips", ("a", "d", 300), ("b", "d", 400))
        m = pyo.ConcreteModel()
        m.added, m.roads = pyo.Var(bounds=(50, 200)), pyo.Block()
        el.add_equilibrium(m.roads, *el.read_traffic(links, trips), capacity={"a-d": 450 + m.added})
        if is_program:
            el.as_program(m.roads)
        m.trip = pyo.Expression(expr=m.roads.time["a", "d"])
        m.goal = pyo.Objective(expr=m.trip)
        return el.evaluate(m, {"added": 250}).metrics

    for metrics in map(widened, (False, True)):
        for name, capacity in (("trip_before", 450), ("trip", 700)):
            assert metrics[name] == pytest.approx(2.5 * (1 + 0.15 * (300 / capacity) ** 4))
