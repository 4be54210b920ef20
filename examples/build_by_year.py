"""Which year to build each project, under yearly budgets. The growth and the costs are synthetic.

Each year is a scenario, with its discounted weight as its probability. `build` may differ by year,
and constraints on the whole model say that what is built stays, and is paid for when it is new.
"""

import pandas as pd
import pyomo.environ as pyo

import equilane as el

growth = {2030: 1.0, 2035: 1.2, 2040: 1.5}
budget = {2030: 5, 2035: 4, 2040: 4}
projects = pd.DataFrame(
    [(2, 6, 4), (10, 16, 3), (13, 24, 2), (6, 8, 3), (21, 20, 1)], columns=["from", "to", "cost"]
)
projects["project"] = projects["from"].astype(str) + "-" + projects["to"].astype(str)

case = {"projects": projects, "count": None, "budget": sum(budget.values())}
models = {
    year: el.build(el.load("sioux-falls-ej", demand_scale=scale, **case))
    for year, scale in growth.items()
}
discount = {year: 0.96 ** (year - 2030) for year in growth}
weights = {year: it / sum(discount.values()) for year, it in discount.items()}
model = el.over_scenarios(models, weights, recourse=["build"])

model.phasing = pyo.ConstraintList()
earlier = None
for year, now in model.scenario.items():
    model.phasing.add(now.spent - (0 if earlier is None else earlier.spent) <= budget[year])
    for project in () if earlier is None else now.projects:
        model.phasing.add(now.build[project] >= earlier.build[project])
    earlier = now

result = el.solve(model)
print(result.verdict)
opening = {
    project: next((year for year, it in model.scenario.items() if it.build[project].value), None)
    for project in projects["project"]
}
for project, year in opening.items():
    print(f"{project}: {year or 'never'}")
