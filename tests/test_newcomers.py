"""Each file of `newcomers/` joins Equilane by one line in one list."""

import math

import pyomo.environ as pyo
import pytest

import equilane as el
from equilane.exact import proofs
from equilane.followers.before import add_before
from equilane.followers.follower import mark
from equilane.followers.kinds import RESPONDERS
from equilane.methods import choice
from newcomers.best_corner import BestCorner
from newcomers.random_search import RandomSearch
from newcomers.shoppers import Shoppers, ShoppersResponder
from support import random_case


@pytest.mark.parametrize("is_compiled", [False, True])
@pytest.mark.parametrize("method", ["exact", "enumerate", "ipopt", "ga"])
def test_a_follower(method, is_compiled, monkeypatch):
    if is_compiled:
        monkeypatch.setitem(RESPONDERS, Shoppers, ShoppersResponder)
    m = pyo.ConcreteModel()
    m.price = pyo.Var(bounds=(0, 4), within=pyo.Integers if method == "enumerate" else pyo.Reals)
    m.shop = pyo.Block()
    m.shop.price, m.shop.bought = pyo.Expression(expr=m.price), pyo.Var()
    mark(m.shop, Shoppers())
    add_before(m.shop.bought)
    m.revenue = pyo.Objective(expr=m.price * m.shop.bought, sense=pyo.maximize)
    result = el.solve(m, method, tolerance=1e-5)
    assert result.objective == pytest.approx(1 / math.e, rel=1e-5)
    assert (result.status == "optimal") == (method in ("exact", "enumerate"))
    assert (result.details["followers"]["shop"] == "a formula") == is_compiled
    assert m.shop.bought_before.value == pytest.approx(1)


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_a_proof(monkeypatch, method):
    monkeypatch.setattr(proofs, "PROOFS", [BestCorner, *proofs.PROOFS])
    model = pyo.ConcreteModel()
    model.on = pyo.Var(range(60), within=pyo.Binary)
    model.goal = pyo.Objective(expr=sum((k - 40) * on for k, on in model.on.items()))
    result = el.solve(model, method)
    assert (result.status, result.objective) == ("optimal", -820)
    assert result.details["route"] == BestCorner.name

    model.goal.set_value(model.goal.expr + 50 * model.on[0] * model.on[1])
    result = el.solve(model, "exact")
    assert (result.status, result.objective) == ("optimal", pytest.approx(-781))
    assert result.details["declined"][BestCorner.name] == "the objective is not linear"


def test_a_heuristic(monkeypatch):
    monkeypatch.setattr(choice, "METHODS", [*choice.METHODS, RandomSearch])
    model = el.build(random_case(1, {"projects": 4}, count=2))
    table = el.compare(model, ["enumerate", "random"]).set_index("method")
    assert table["status"].tolist() == ["optimal", "feasible"]
    assert table["objective"]["random"] == pytest.approx(table["objective"]["enumerate"])
