"""A proof for designs under least-cost routes, by interval arithmetic."""
