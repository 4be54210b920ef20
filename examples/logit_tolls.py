"""A follower of your own: tolls where travellers choose among routes by logit.

The corridor is synthetic. Logit choice under congestion minimizes Fisk's (1980) convex program.
"""

import pyomo.environ as pyo

import equilane as el

MINUTES = {"tunnel": 10, "bridge": 14, "ring road": 20}
CAPACITY = {"tunnel": 0.8, "bridge": 1.0, "ring road": 2.5}
TRIPS = 3.0  # thousands an hour, as are the capacities
SPREAD = 4.0  # minutes: the larger, the less travellers heed a difference in cost

m = pyo.ConcreteModel()
m.routes = pyo.Set(initialize=list(MINUTES))
m.toll = pyo.Var(["tunnel", "bridge"], bounds=(0, 20))

# The follower. Its Vars are its outputs, and the tolls, which stand outside it, are its inputs.
m.travellers = t = pyo.Block()
t.flow = pyo.Var(m.routes, bounds=(0, TRIPS))
t.everyone = pyo.Constraint(expr=sum(t.flow.values()) == TRIPS)
t.fisk = pyo.Objective(
    expr=sum(
        MINUTES[r] * (flow + 0.15 / 5 * flow**5 / CAPACITY[r] ** 4) + SPREAD * flow * pyo.log(flow)
        for r, flow in t.flow.items()
    )
    + sum(toll * t.flow[r] for r, toll in m.toll.items())
)
el.add_follower(t)

m.total_time = pyo.Expression(
    expr=sum(x * MINUTES[r] * (1 + 0.15 * (x / CAPACITY[r]) ** 4) for r, x in t.flow.items())
)
m.paid = pyo.Expression(expr=sum(toll * t.flow[r] for r, toll in m.toll.items()))
m.affordable = pyo.Constraint(expr=m.paid <= 1.5 * TRIPS)
m.objective = pyo.Objective(expr=m.total_time)

result = el.solve(m, "exact", tolerance=1e-4)
print(result)
print(f"Total time without tolls: {result.metrics['total_time_before']:.2f}")
