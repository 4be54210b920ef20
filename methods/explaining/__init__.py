"""Why this plan: the next best, what each change adds, and the price of a fair share."""
