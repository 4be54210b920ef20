"""Simulated annealing on sets of bus routes."""
