"""Seeded random edits of small synthetic models, checked against brute force."""
