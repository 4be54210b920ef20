"""Road design with soft wishes: the mean trip should get faster, and every trip should gain."""

import equilane as el

model = el.build(el.load("sioux-falls-ej", count=2))
roads = model.roads
ratios = [roads.time[pair] / roads.time_before[pair] for pair in roads.pairs]

# The project count stays a crisp constraint. Today the mean trip takes 26.2 minutes.
el.fuzzy.maximize_satisfaction(
    model,
    faster=el.fuzzy.at_most(model.z6, ideal=21, limit=26),
    all_gain=el.fuzzy.at_most(ratios, ideal=0.8, limit=1.0),
)

result = el.solve(model)
print(result)
for goal in ("faster", "all_gain"):
    print(f"{goal}: met to {result.metrics[f'membership_{goal}']:.0%}")
