"""A GMNS folder (General Modeling Network Specification)."""
