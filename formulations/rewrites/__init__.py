"""Other forms of a model, for solvers and files: conditions, liftings and straight pieces."""
