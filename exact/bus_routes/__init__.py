"""Bounds on a set of bus routes."""
