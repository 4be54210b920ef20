"""A model as mathematics."""
