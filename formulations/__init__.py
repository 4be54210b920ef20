"""The Pyomo models: one file per problem, the followers, and their rewrites."""
