"""Pyomo algebra as CasADi functions, for fast values and exact derivatives."""
