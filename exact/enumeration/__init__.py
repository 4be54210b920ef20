"""A proof by scoring every plan."""
