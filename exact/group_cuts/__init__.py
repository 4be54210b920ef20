"""A proof for convex measures of groups' times, by cuts from two equilibria."""
