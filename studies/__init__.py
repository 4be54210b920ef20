"""What users ask for: solve, evaluate, compare, export."""
