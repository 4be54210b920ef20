"""Equilane inside someone else's process: notebooks, threads, signal handlers and time limits."""

import io
import os
import signal
import sys
import threading

import numpy as np
import pyomo.environ as pyo
import pytest

import equilane as el
from equilane.evaluation import workers
from equilane.solvers import ipopt, quiet
from equilane.solvers.running import deadline
from equilane.solvers.running.threads import threads_allowed
from equilane.solvers.scip import Scip


def small():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 3), within=pyo.Integers), pyo.Var(bounds=(0, 2))
    m.both = pyo.Constraint(expr=m.x + m.y <= 3.5)
    m.goal = pyo.Objective(expr=-m.x - m.y)
    return m


def test_highs_takes_any_count_of_threads_at_any_time():
    for options in ({}, {"threads": 1}, {"threads": 4}, {}):
        assert el.solve(small(), "milp", options=options).objective == -3.5


def test_a_component_may_be_named_case():
    model = small()
    model.case = pyo.Set(initialize=["low", "high"])
    assert el.solve(model).objective == pytest.approx(-3.5)
    assert list(el.single_level(model).case) == ["low", "high"]


def test_options_reach_ipopt_with_no_cyipopt(monkeypatch):
    monkeypatch.setattr(ipopt, "has_cyipopt", lambda: False)
    model = el.build(el.load("cordon-town", objective="revenue"))
    few, many = (el.solve(model, "ipopt", starts=1, options={"max_iter": it}) for it in (0, 50))
    assert many.details["route"].startswith("IPOPT over the design alone")
    assert few.evaluations != many.evaluations
    assert many.objective >= 0.999 * el.solve(model, "ipopt", starts=1).objective


def test_the_log_reaches_a_notebook(monkeypatch):
    class Cell(io.StringIO):
        def fileno(self):
            return sys.__stdout__.fileno()

    monkeypatch.setattr(sys, "stdout", cell := Cell())
    el.solve(small(), "milp", tee=True)
    assert "Solving report" in cell.getvalue()


def test_a_handler_that_the_host_program_owns_is_left_alone(monkeypatch):
    """Python gives None for a handler that was set outside it."""
    monkeypatch.setattr(signal, "getsignal", lambda kind: None)
    monkeypatch.setattr(signal, "signal", lambda *_: pytest.fail("it took the handler"))
    assert el.solve(small()).objective == pytest.approx(-3.5)


def test_two_threads_may_silence_standard_error_in_any_order(capfd):
    entered, left = threading.Event(), threading.Event()

    def other():
        with quiet.without_standard_error():
            entered.set()
            left.wait()

    with quiet.without_standard_error():
        (thread := threading.Thread(target=other)).start()
        entered.wait()
    os.write(2, b"hidden")
    left.set()
    thread.join()
    os.write(2, b"heard")
    assert capfd.readouterr().err == "heard"


@pytest.mark.parametrize(("least", "expected"), [(0, "unbounded"), (1, "infeasible")])
def test_scip_tells_infeasible_from_unbounded(least, expected):
    m = pyo.ConcreteModel()
    m.free, m.x = pyo.Var(), pyo.Var(range(3), within=pyo.Binary)
    m.odd = pyo.Constraint(range(3), rule=lambda m, i: m.x[i] + m.x[(i + 1) % 3] == least)
    m.goal = pyo.Objective(expr=m.free)
    (scip := Scip()).read_model(m)
    assert scip.solve(10, {}).outcome == expected


def _threads_or_timeout(shared, task):
    if task:
        raise TimeoutError("the task's own")
    return threads_allowed()


def test_a_worker_has_one_thread_and_passes_on_its_own_timeout():
    import cloudpickle

    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    with workers.Workers(2) as pool:
        assert list(pool.map(_threads_or_timeout, None, [False])) == [1]
        with pytest.raises(TimeoutError, match="the task's own"):
            list(pool.map(_threads_or_timeout, None, [True]))


def test_the_time_limit_reaches_inside_a_followers_solve(monkeypatch):
    """A carrier routes trucks to 21 customers, which takes HiGHS minutes."""
    monkeypatch.setattr(deadline, "_EARLIEST", 0.0)
    places = np.random.default_rng(1).random((22, 2))
    far = np.hypot(*(places[:, None] - places).T)
    arcs, stops = [(i, j) for i in range(22) for j in range(22) if i != j], range(1, 22)
    m = pyo.ConcreteModel()
    m.toll, m.f = pyo.Var(bounds=(0, 3), within=pyo.Integers), pyo.Block()
    m.f.y, m.f.load = y, load = pyo.Var(arcs, within=pyo.Binary), pyo.Var(stops, bounds=(1, 5))
    m.f.leave = pyo.Constraint(stops, rule=lambda _, i: sum(y[i, :]) == 1)
    m.f.enter = pyo.Constraint(stops, rule=lambda _, i: sum(y[:, i]) == 1)
    m.f.order = pyo.Constraint(
        [a for a in arcs if 0 not in a], rule=lambda _, i, j: load[i] - load[j] + 5 * y[i, j] <= 4
    )
    m.f.cost = pyo.Objective(expr=sum((far[a] + 0.05 * m.toll * (a[1] % 2)) * y[a] for a in arcs))
    el.add_follower(m.f)
    m.distance = pyo.Objective(expr=sum(far[a] * y[a] for a in arcs))
    with pytest.raises(el.InputError, match="f: its program was not solved in time"):
        el.solve(m, time_limit=1)
