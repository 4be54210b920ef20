"""A researcher's own heuristic, or one of pymoo's, on the evaluator that our GA uses."""
