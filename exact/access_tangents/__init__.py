"""A proof for objectives of access: a tangent in access, lines in the options, and a knapsack."""
