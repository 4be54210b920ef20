import pyomo.environ as pyo
import pytest

from equilane.solvers import ipopt
from equilane.solvers.nonlinear import NonlinearProgram


@pytest.fixture(params=["cyipopt", "casadi"], autouse=True)
def _interface(request, monkeypatch):
    if request.param == "casadi":
        monkeypatch.setattr(ipopt, "has_cyipopt", lambda: False)
    else:
        pytest.importorskip("cyipopt")


def hs71(limit=25):
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.product = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= limit)
    m.sphere = pyo.Constraint(expr=sum(it**2 for it in x.values()) == 40)
    m.cost = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("is_scaled", [False, True])
def test_hock_schittkowski_71_with_its_duals(sign, is_scaled):
    model = hs71()
    model.cost.set_value(sign * model.cost.expr)
    model.cost.sense = pyo.minimize if sign > 0 else pyo.maximize
    if is_scaled:
        model.scaling_factor = pyo.Suffix()
        model.scaling_factor.update([(model.x[1], 10), (model.product, 0.1), (model.cost, 3)])
    solution = NonlinearProgram(model).solve()
    assert solution.outcome == "solved"
    assert solution.objective == pytest.approx(sign * 17.0140173)
    assert [it.value for it in model.x.values()] == pytest.approx(
        [1, 4.7429996, 3.8211500, 1.3794083]
    )
    slope = (NonlinearProgram(hs71(25.001)).solve().objective - 17.0140173) / 0.001
    assert model.dual[model.product] == pytest.approx(sign * slope, rel=1e-3)


def test_statuses_are_truthful():
    assert NonlinearProgram(hs71(limit=700)).solve().outcome == "infeasible"
    assert NonlinearProgram(hs71()).solve({"max_iter": 1}).outcome == "stopped"
    unbounded = pyo.ConcreteModel()
    unbounded.x = pyo.Var(initialize=1)
    unbounded.cost = pyo.Objective(expr=-(unbounded.x**3))
    assert NonlinearProgram(unbounded).solve().outcome in ("unbounded", "failed", "stopped")


def test_a_fixed_variable_is_read_afresh_for_each_solve():
    m = pyo.ConcreteModel()
    m.x, m.target = pyo.Var(), pyo.Var()
    m.cost = pyo.Objective(expr=(pyo.exp(m.x) - m.target) ** 2)
    program = NonlinearProgram(m)
    for target in (2, 5):
        m.target.fix(target)
        program.solve()
        assert pyo.exp(m.x.value) == pytest.approx(target)
