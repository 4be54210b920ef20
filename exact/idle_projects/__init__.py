"""A proof that scores only one of the plans that differ by wider links which no one uses."""
