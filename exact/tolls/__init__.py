"""The first best, and a proof over ranges of tolls."""
