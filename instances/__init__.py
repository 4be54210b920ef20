"""Readers for cases and their tables, and the bundled cases."""
