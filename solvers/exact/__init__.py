"""Enumeration, branch and bound, their bounds, and the verdict."""
