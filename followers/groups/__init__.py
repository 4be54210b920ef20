"""User equilibrium among groups with their own values of time and demand curves."""
