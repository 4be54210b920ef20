"""Bounds on total travel cost, from routing travellers for the common good."""
