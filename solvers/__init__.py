"""The evaluator, the equilibrium kernel, exact searches and the bridges to solvers."""
