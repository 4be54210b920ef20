"""The three ways to weigh cost against equity in Table 2 of Caggiani et al. (2017)."""

import pyomo.environ as pyo

from ...models.continuous import ModeParameters, Traffic
from ...models.delay import Algebra
from ..followers.follower import Model
from .fuzzy import at_most, maximize_satisfaction
from .terms import largest


def add_modes(
    m: Model, traffic: Traffic, parameters: ModeParameters, investment: Algebra = 0
) -> None:
    roads = m.roads
    m.travel_cost = pyo.Expression(expr=sum(roads.trips[w] * roads.time[w] for w in roads.pairs))
    m.total_cost = pyo.Expression(expr=m.travel_cost + investment)
    m.start_cost = pyo.Expression(
        expr=pyo.quicksum(roads.trips[w] * roads.time_before[w] for w in roads.pairs)
    )

    def flow_cap(_: Model, link: str) -> Algebra:
        """Vertical equity: less traffic past chosen places."""
        cap = traffic.flow_caps[link]
        return roads.flow[link] <= cap.flow + cap.share * roads.flow_before[link]

    m.flow_cap = pyo.Constraint(list(traffic.flow_caps), rule=flow_cap)

    # Horizontal equity: Meng and Yang's ratio of each trip's cost after to its cost before.
    ratio = {pair: roads.time[pair] / roads.time_before[pair] for pair in traffic.ratio_pairs}
    m.worst_ratio = pyo.Expression(expr=largest(ratio.values()))

    if parameters.mode == "fuzzy":
        maximize_satisfaction(
            m,
            parameters.min_satisfaction,
            cost=at_most(m.total_cost, 0, m.start_cost),
            ratio=at_most(list(ratio.values()), parameters.min_ratio, parameters.max_ratio),
        )
        return
    if parameters.mode == "equity":
        m.ratio_cap = pyo.Constraint(
            list(ratio), rule=lambda _, *w: ratio[w] <= parameters.max_ratio
        )
    m.objective = pyo.Objective(expr=m.total_cost)
