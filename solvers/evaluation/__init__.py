"""The model as methods read it: the design, its space, and the evaluator."""
