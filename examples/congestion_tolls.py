"""A new bilevel problem from the public pieces: tolls that cut travel time, and burden no one much.

The town is synthetic. Tolls are in minutes of the travellers' time.
"""

import pandas as pd
import pyomo.environ as pyo

import equilane as el

links = pd.DataFrame(
    [
        ("suburb", "bridge", 900, 4),
        ("estate", "bridge", 600, 3),
        ("bridge", "centre", 700, 5),
        ("suburb", "centre", 1200, 16),
        ("estate", "centre", 400, 20),
    ],
    columns=["from", "to", "capacity", "free_flow_time"],
)
trips = pd.DataFrame(
    [("suburb", "centre", 1100), ("estate", "centre", 500)],
    columns=["origin", "destination", "trips"],
)
network, demand = el.read_traffic(links, trips)

# The design: what the planner chooses.
m = pyo.ConcreteModel()
m.toll = pyo.Var(["bridge-centre", "suburb-bridge"], bounds=(0, 15), initialize=0)

# The follower: travellers add the tolls to their time, and settle into equilibrium.
m.roads = roads = pyo.Block()
el.add_equilibrium(roads, network, demand, surcharge=dict(m.toll.items()))

# The leader. Every Expression on the model becomes a metric of the result.
m.total_time = pyo.Expression(expr=sum(roads.flow[a] * roads.link_time[a] for a in roads.links))
m.worst_ratio = pyo.Expression(
    expr=el.largest(roads.time[pair] / roads.time_before[pair] for pair in roads.pairs)
)
m.fairness = pyo.Constraint(expr=m.worst_ratio <= 1.02)
m.objective = pyo.Objective(expr=m.total_time)

result = el.solve(m)
print(result)
print(f"Total time without tolls: {result.metrics['total_time_before']:,.0f}")
print(el.compare(m, seeds=3).to_string(index=False))
