"""IPOPT, HiGHS, SCIP and solver files."""
