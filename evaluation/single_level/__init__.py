"""The model with its followers as constraints, and the solvers that take it."""
