"""Drivers who spread over all walks by a logit (Akamatsu, 1996), with no list of paths."""
