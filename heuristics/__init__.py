"""The genetic algorithm and its parts. They see only the evaluator."""
