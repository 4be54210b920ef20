"""What the followers that choose routes on a network share."""
