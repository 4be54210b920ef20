"""Tools for Pyomo algebra: sums over pairs, tracing, convexity, ranges and sizes."""
