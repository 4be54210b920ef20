"""An edit to the travellers' own program: a bridge that takes 600 vehicles and no more.

The town is synthetic. The limit's price is the time that drivers spend in the queue.
"""

import pandas as pd
import pyomo.environ as pyo

import equilane as el

links = pd.DataFrame(
    [
        ("suburb", "bridge", 900, 4),
        ("bridge", "centre", 700, 5),
        ("suburb", "ring", 500, 7),
        ("ring", "centre", 400, 8),
    ],
    columns=["from", "to", "capacity", "free_flow_time"],
)
trips = pd.DataFrame({"origin": ["suburb"], "destination": ["centre"], "trips": [1200]})
case = el.load(
    "road-design", network=links, demand=trips, added_capacity=300, count=1, objective="z6"
)
model = el.build(case)
print("With no limit:", el.solve(model))

roads = model.roads
el.as_program(roads)
roads.limit = pyo.Constraint(
    expr=roads.flow["bridge-centre"] <= 600 + 50 * model.build["bridge-centre"]
)
result = el.solve(model)
print("With the limit:", result)

driving = roads.link_time["suburb-bridge"].value + roads.link_time["bridge-centre"].value
queue = roads.time["suburb", "centre"].value - driving
print(f"The queue at the bridge takes {queue:.1f} minutes.")
