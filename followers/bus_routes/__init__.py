"""Riders on a set of bus routes that the design draws."""
