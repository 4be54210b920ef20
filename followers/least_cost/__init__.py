"""Least-cost routes on links that never congest."""
