"""The three ways to weigh cost against equity in Table 2 of Caggiani et al. (2017)."""

import pyomo.environ as pyo

from ...models.continuous import ModeParameters, Traffic
from ...models.delay import Algebra
from .components import Model, add_data
from .fuzzy import at_most, maximize_satisfaction
from .terms import largest
from .zones import add_zone_measures


def add_modes(
    m: Model, traffic: Traffic, parameters: ModeParameters, investment: Algebra = 0
) -> None:
    roads, caps = m.roads, traffic.flow_caps
    add_data(
        m,
        max_flow={link: cap.flow for link, cap in caps.items()},
        share_of_start={link: cap.share for link, cap in caps.items()},
    )
    m.travel_cost = pyo.Expression(expr=sum(roads.trips[w] * roads.time[w] for w in roads.pairs))
    m.total_cost = pyo.Expression(expr=m.travel_cost + investment)
    m.start_cost = pyo.Expression(
        expr=pyo.quicksum(roads.trips[w] * roads.time_before[w] for w in roads.pairs)
    )

    add_zone_measures(m, traffic.demand.zones, parameters)

    def flow_cap(_: Model, link: str) -> Algebra:
        """Vertical equity: less traffic past chosen places."""
        allowed = m.data.max_flow[link] + m.data.share_of_start[link] * roads.flow_before[link]
        return roads.flow[link] <= allowed

    m.flow_cap = pyo.Constraint(list(caps), rule=flow_cap)

    # Horizontal equity: Meng and Yang's ratio of each trip's cost after to its cost before.
    ratio = {pair: roads.time[pair] / roads.time_before[pair] for pair in traffic.ratio_pairs}
    m.worst_ratio = pyo.Expression(expr=largest(ratio.values()))

    if parameters.mode == "fuzzy":
        add_data(m, **parameters.model_dump(include={"min_ratio", "max_ratio", "min_satisfaction"}))
        maximize_satisfaction(
            m,
            m.data.min_satisfaction,
            cost=at_most(m.total_cost, 0, m.start_cost),
            ratio=at_most(list(ratio.values()), m.data.min_ratio, m.data.max_ratio),
        )
        return
    if parameters.mode == "equity":
        add_data(m, max_ratio=parameters.max_ratio)
        m.ratio_cap = pyo.Constraint(list(ratio), rule=lambda _, *w: ratio[w] <= m.data.max_ratio)
    m.objective = pyo.Objective(expr=m.total_cost)
