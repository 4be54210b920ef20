"""A model over scenarios s, each with a probability p_s and its own objective z_s.

    expected    minimize  Σ_s p_s z_s
    worst       minimize  max_s z_s
    cvar        minimize  η + Σ_s p_s e_s / (1 − level),  with e_s ≥ z_s − η and e_s ≥ 0
    regret      minimize  max_s (z_s − z*_s), where z*_s is the scenario's own best

The form of CVaR is Rockafellar and Uryasev's (2000). If the z_s are maximized, the signs turn.
"""

import math

import pyomo.environ as pyo

from ...algebra.components import on_each_solve
from ...algebra.data_params import guarded
from ...algebra.pyomo_types import ByIndex, Model
from ...algebra.record import goods_of, record_of
from ...algebra.terms import largest, smallest
from ...models.errors import InputError

RISKS = ("expected", "worst", "cvar", "regret")
_ROUNDING = 1e-6


def add_scenarios(m: Model, probability: ByIndex[float]) -> None:
    m.scenarios = pyo.Set(initialize=list(probability), dimen=1)
    m.probability = pyo.Param(m.scenarios, initialize=probability, mutable=True, within=pyo.Reals)
    guarded(m.probability)


def add_risk(m: Model, risk: str, level: float) -> None:
    goals = {s: record_of(m.scenario[s]).goal for s in m.scenarios}
    sense = next(iter(goals.values())).sense
    sign, p = 1 if sense == pyo.minimize else -1, m.probability
    m.scenario_objective = z = pyo.Expression(m.scenarios, initialize=goals)

    m.expected_objective = pyo.Expression(expr=sum(p[s] * z[s] for s in m.scenarios))
    m.worst_objective = pyo.Expression(expr=(largest if sign > 0 else smallest)(z.values()))
    if risk == "cvar":
        m.level = pyo.Param(initialize=level, mutable=True, within=pyo.Reals)
        m.cvar_threshold = threshold = pyo.Var(initialize=0)
        m.cvar_excess = excess = pyo.Var(m.scenarios, within=pyo.NonNegativeReals, initialize=0)
        m.cvar_tail = pyo.Constraint(
            m.scenarios, rule=lambda _, s: excess[s] >= sign * (z[s] - threshold)
        )
        # The sum of the probabilities is 1, but for rounding that would unbound it at level 0.
        tail = sum(p[s] * excess[s] for s in m.scenarios) / (sum(p.values()) * (1 - m.level))
        m.cvar_objective = pyo.Expression(expr=threshold + sign * tail)
    if risk == "regret":
        m.own_best = pyo.Param(m.scenarios, initialize=math.nan, mutable=True, within=pyo.Any)
        m.regret_objective = pyo.Expression(
            expr=largest(sign * (z[s] - m.own_best[s]) for s in m.scenarios)
        )
    m.objective = pyo.Objective(
        expr=m.component(f"{risk}_objective"), sense=pyo.minimize if risk == "regret" else sense
    )
    if sign < 0:
        record_of(m).goods += [f"{prefix}_objective" for prefix in ("scenario", *RISKS[:3])]
    on_each_solve(m, check, m, sense)


def add_expected_metrics(m: Model) -> None:
    """Each metric that all scenarios have gets its expected value, under the same name."""
    blocks = list(m.scenario.values())
    for metric in blocks[0].component_objects(pyo.Expression, descend_into=False):
        name = metric.local_name
        own = {s: m.scenario[s].component(name) for s in m.scenarios}
        if hasattr(m, name) or any(
            getattr(metric, "ctype", None) is not pyo.Expression for metric in own.values()
        ):
            continue
        means = {
            at: sum(m.probability[s] * metric[at] for s, metric in own.items())
            for at in metric
            if all(at in metric for metric in own.values())
        }
        if means:
            index = [list(means)] if metric.is_indexed() else []
            m.add_component(name, pyo.Expression(*index, initialize=means))
            record_of(m).goods += [name] * (name in goods_of(blocks[0]))


def check(m: Model, sense: int) -> None:
    check_probabilities({s: chance.value for s, chance in m.probability.items()})
    if m.component("level") is not None:
        check_level(m.level.value)
    for s, block in m.scenario.items():
        if record_of(block).goal.sense != sense:
            raise InputError(
                f"the objective of the scenario '{s}' has changed its sense. Change it in each "
                "model, and call `over_scenarios` again."
            )


def check_probabilities(probability: ByIndex[float]) -> None:
    for name, chance in probability.items():
        if not 0 <= chance <= 1:
            raise InputError(f"the scenario '{name}' has the probability {chance}, outside 0 to 1.")
    if abs((whole := math.fsum(probability.values())) - 1) > _ROUNDING:
        listed = ", ".join(f"{name} {chance:g}" for name, chance in list(probability.items())[:12])
        raise InputError(f"the probabilities sum to {whole:.9g}, and must sum to 1: {listed}.")


def check_level(level: float) -> None:
    if not 0 <= level < 1:
        raise InputError(f"`level` must be at least 0 and below 1, not {level}.")
