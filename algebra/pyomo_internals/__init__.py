"""All that relies on Pyomo's private parts. Each file says why no public name serves."""
