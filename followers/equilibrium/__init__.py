"""User equilibrium on congested roads."""
