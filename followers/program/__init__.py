"""A follower of the modeler's own, given as its program."""
