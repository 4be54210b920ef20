"""Descents to a local optimum, from several starts."""
