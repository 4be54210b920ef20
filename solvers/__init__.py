"""The gateways to HiGHS, SCIP and IPOPT, solver files, and the compiled kernels."""
