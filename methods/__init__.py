"""From a case to a result: building the model, `solve`, and the choice of method."""
