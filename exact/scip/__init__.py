"""A proof by SCIP on the single-level form."""
