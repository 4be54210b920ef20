"""Rewrites of a whole model into forms that solvers and files can take."""
