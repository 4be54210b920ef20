"""A model as every method sees it: its design, its evaluator and its results."""
