"""Edit the road-design model, set the exact method beside the GA, and export the result."""

import pyomo.environ as pyo

import equilane as el

model = el.build(el.load("sioux-falls-ej", objective="z6", count=2))
print("As the paper has it:", el.solve(model), sep="\n")

# No widening on 2-6, and at most 5% more traffic on the street from 10 to 16.
model.build["2-6"].fix(0)
roads = model.roads
model.quiet_street = pyo.Constraint(expr=roads.flow["10-16"] <= 1.05 * roads.flow_before["10-16"])

print("\nEdited:", el.solve(model), sep="\n")
print(el.compare(model, seeds=3).to_string(index=False))
print("Wrote", *el.export(model, "edited.mps"))
