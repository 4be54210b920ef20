"""Small steps from one plan, over whole numbers and real ones."""
