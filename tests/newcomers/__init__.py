"""A follower, a proof and a heuristic, each written as a contributor would: in one file."""
