"""One trial of invariance: the same problem in other units must get the same plan and value."""

import json
import tempfile
from collections import Counter
from fractions import Fraction
from pathlib import Path
from random import Random

import highspy
import pyomo.environ as pyo
import pyscipopt

import equilane as el
from support import built, random_tables

from .markets import Market, Statement
from .trial import SMALL_GA, Disagreement


def require(holds, seed, what):
    if not holds:
        raise Disagreement(f"seed {seed}: {what}")


def solved_outside(model, suffix):
    """By SCIP or HiGHS at their defaults: how they ended, and their bound."""
    with tempfile.TemporaryDirectory() as folder:
        path, listing, *_ = el.export(model, Path(folder, f"model{suffix}"))
        about = json.loads(listing.read_text("utf-8"))
        if suffix == ".nl" or "SOS" in path.read_text("utf-8"):
            scip = pyscipopt.Model()
            scip.hideOutput()
            scip.readProblem(str(path))
            scip.setParam("limits/time", 10)
            scip.optimize()
            if scip.getStatus() not in ("optimal", "timelimit"):
                return scip.getStatus(), None
            objective = scip.getDualbound()
        else:
            highs = highspy.Highs()
            highs.silent()
            highs.readModel(str(path))
            highs.run()
            if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                return highs.modelStatusToString(highs.getModelStatus()).lower(), None
            objective = highs.getInfo().objective_function_value
        divisors = {about["names"][label]: it for label, it in about["divided_by"].items()}
        (goal,) = model.component_data_objects(pyo.Objective, active=True, descend_into=False)
        return "optimal", objective * divisors.get(goal.name, 1)


def market_trial(seed):
    random, counts = Random(seed), Counter()
    market = Market.drawn(random)
    stated, best = Statement(market, random), market.best()
    el.add_follower(stated.buyers)
    counts["edits"] += stated.changes
    routes = [{"method": "exact"}] + [{"solver": "scip"}] * (
        market.kind != "whole" and not market.is_continuous
    )
    for route in routes:
        result = el.solve(stated.model, **route, preset=SMALL_GA, time_limit=10)
        said = (
            f"{route}: {result!r}, {result.warnings}, against {best and float(best)} for {market}"
        )
        counts["solves"] += 1
        counts["weakened"] += result.status not in ("optimal", "infeasible")
        is_explained = result.warnings or result.gap is not None
        require(result.status in ("optimal", "infeasible") or is_explained, seed, said)
        require(result.is_feasible == (best is not None), seed, said)
        if best is None:
            continue
        require(abs(stated.plain(result.objective) - best) <= 1e-4, seed, said)
        if result.bound is not None:
            require(stated.plain(result.bound) >= best - 1e-4, seed, said)
        if not market.is_continuous:
            require(market.value(Fraction(result.design[stated.price.name])) == best, seed, said)
    if market.kind != "whole":
        ending, objective = solved_outside(stated.model, ".nl")
        counts["exports"] += 1
        said = f"the export is {ending}, at {objective and stated.plain(objective)}, against {best}"
        # Its tolerance may take a near tie for a tie, and so find more. It may not lose a plan.
        require(best is None or (objective and stated.plain(objective) >= best - 1e-2), seed, said)
    return counts


def road_trial(seed):
    """A road design with its flows, its times and its costs in other units."""
    random, counts = Random(seed), Counter()
    tables = random_tables(seed, nodes=4, projects=4, pairs=2)
    settings = {"objective": random.choice(["total_time", "z5"])}
    plain = el.build(el.load("road-design", **tables, **settings, budget=7.3))
    truth = el.solve(plain, "enumerate")

    flow, time, money = (10 ** random.uniform(-9, 9) for _ in range(3))
    units = {"capacity": flow, "added_capacity": flow, "trips": flow, "free_flow_time": time}
    for table in tables.values():
        for column, unit in (units | {"cost": money}).items():
            if column in table:
                table[column] = table[column] * unit
    model = el.build(el.load("road-design", **tables, **settings, budget=7.3 * money))
    unit, counts["edits"] = time * (flow if settings["objective"] == "total_time" else 1), 3
    for route in ({"method": "exact"}, {"solver": "scip"}, {"method": "ga"}):
        result = el.solve(model, **route, time_limit=10, tolerance=1e-5)
        said = f"{route}: {result!r}, {result.warnings}, against {truth.objective * unit}"
        counts["solves"] += 1
        counts["weakened"] += result.status != "optimal" and route != {"method": "ga"}
        require(abs(result.objective / unit / truth.objective - 1) <= 1e-5, seed, said)
        again = el.evaluate(plain, {"build": list(built(result))}).objective
        require(abs(again / truth.objective - 1) <= 1e-5, seed, said)
        require((result.bound or 0) / unit <= truth.objective * (1 + 1e-5), seed, said)
    for suffix, wanted in ((".nl", truth.objective), (".lp", solved_outside(plain, ".lp")[1])):
        ending, objective = solved_outside(model, suffix)
        counts["exports"] += 1
        said = (
            f"the {suffix} file is {ending}, at {objective and objective / unit}, against {wanted}"
        )
        require(objective and abs(objective / unit / wanted - 1) <= 5e-3, seed, said)
    return counts
