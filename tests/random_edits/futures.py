"""A trial over scenarios: one model with the same edits and other data, beside the brute force."""

import math
from collections import Counter
from random import Random

import numpy as np

import equilane as el
from equilane.evaluation.single_level.form import NoSingleLevel

from . import grammar
from .trial import Trial, number_of

LEVEL = 0.55


def risk_of(risk, losses, chances, bests):
    if math.inf in losses:
        return math.inf
    if risk == "cvar":
        order = np.argsort(losses)[::-1]
        tail = np.diff(np.minimum(np.cumsum(np.array(chances)[order]), 1 - LEVEL), prepend=0)
        return tail @ np.array(losses)[order] / (1 - LEVEL)
    regrets = np.subtract(losses, bests)
    return {"expected": np.dot(chances, losses), "worst": max(losses), "regret": max(regrets)}[risk]


def scenario_trial(seed, drawn=None, is_wide=False):
    """If it `is_wide`, all is shuffled, and edits are made within the scenarios of the whole."""
    random = Random(-seed)
    names = random.sample(["dry", "wet"], 2) if is_wide else ["dry", "wet"]
    trials = {s: Trial(seed, drawn, is_wide=is_wide) for s in names}
    first = trials["dry"]
    has_roads = hasattr(getattr(first.model, "roads", None), "curve")
    edits = random.choices(grammar.ANYWHERE + grammar.ON_ROADS * has_roads, k=2)
    for s, trial in trials.items():
        for edit in edits:
            trial._edit(edit)
        trial.random = Random(f"{seed} {s}")
        trial._edit(grammar.change_the_params)
        trial._change_data()

    truth = first._truth()
    is_listed = all(it.fixed or not it.is_continuous() for it in truth.design)
    risk = random.choice(["expected", "worst", "cvar", *["regret"] * is_listed])
    free = [at for at, it in enumerate(truth.design) if not it.fixed]
    later = random.choice([[], [], free[:1], free])
    # With no follower, nothing tells a helper from a decision.
    recourse = [truth.design[at].name for at in later] + [it.name for it in truth.helpers] * (
        not has_roads
    )
    chances = [share := random.uniform(0.2, 0.8), 1 - share]
    story = f"{risk} with recourse {recourse}"
    try:
        whole = el.over_scenarios(
            {s: it.model for s, it in trials.items()}, dict(zip(trials, chances, strict=True)),
            risk=risk, level=LEVEL, recourse=recourse,
        )  # fmt: skip
        # One scenario's data changes again, now within the whole.
        trials["wet"].model = whole.scenario["wet"]
        trials["wet"]._change_data()
        for edit in random.sample(grammar.WITHIN_SCENARIOS, 2) if is_wide else ():
            for s, trial in trials.items():
                trial.model, trial.random = whole.scenario[s], Random(f"{seed} {edit.__name__}")
                trial._edit(edit)
        first.model = whole.clone() if random.random() < 0.4 else whole
        methods = ["exact", "ga", "enumerate" if is_listed else "ipopt"]
        results = [it for method in methods if (it := _solved(first, method, is_listed))]
    except el.InputError as error:
        is_hopeless = any(it._truth().best() == math.inf for it in trials.values())
        first._require(is_hopeless and "no best of its own" in str(error), f"{story}: {error}")
        return Counter(refusals=1)

    truths = [it._truth() for it in trials.values()]
    tables = [_best_with_recourse(it, later) for it in truths]
    bests = [min(it.values(), default=math.inf) for it in tables]
    by_plan = ([it.get(plan, math.inf) for it in tables] for plan in tables[0])
    best = min((risk_of(risk, it, chances, bests) for it in by_plan), default=math.inf)
    sign = 1 if risk == "regret" else truth.sign
    room = 1e-5 * max(
        first.scene.sizes["objective"], *(abs(it) for it in bests if it < math.inf), 0
    )
    for result in results:
        said = f"{story}: {result!r} with {result.design}, against {sign * best}"
        first._require(not any("was dropped" in it for it in result.warnings), result.warnings)
        first._require(result.bound is None or sign * result.bound <= best + room, said)
        if is_listed and result.method in ("enumerate", "exact"):
            first._require(result.status in ("optimal", "infeasible"), f"{said} {result.warnings}")
        first._require(result.status != "infeasible" or best == math.inf, said)
        if result.is_feasible:
            plans = [_plan(it, result.design, s) for s, it in zip(trials, truths, strict=True)]
            losses = [it.score(plan, 1e-5) for it, plan in zip(truths, plans, strict=True)]
            value = risk_of(risk, losses, chances, bests)
            first._require(abs(sign * result.objective - value) <= room, f"{value}: {said}")
            for s, loss in zip(trials, losses, strict=True):
                own = truth.sign * result.metrics[f"scenario_objective_{s}"]
                first._require(abs(own - loss) <= room, f"{s} has {loss}, not {own}: {said}")
            first._require(result.status != "optimal" or value <= best + room, said)
    return Counter(solves=len(results), edits=sum(it.counts["edits"] for it in trials.values()))


def _solved(trial, method, is_listed):
    try:
        return trial._solve(method, is_listed)
    except NoSingleLevel:
        trial._require(not is_listed and method != "ga", method)
        return None


def _best_with_recourse(truth, later):
    """By the values of the shared variables."""
    table = {}
    for numbers in truth.plans():
        shared = tuple(it for at, it in enumerate(numbers) if at not in later)
        table[shared] = min(table.get(shared, math.inf), truth.score(numbers))
    return table


def _plan(truth, design, scenario):
    own = dict(design)
    for name, given in design.items():
        if (local := name.removeprefix(f"scenario[{scenario}].")) != name:
            own[local] = own.get(local, {}) | given if isinstance(given, dict) else given
    return [number_of(it, own) for it in truth.design]
