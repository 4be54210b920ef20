"""Building a model over scenarios, and summing up its plan."""
