"""The genetic algorithm, and NSGA-II on its operators."""
