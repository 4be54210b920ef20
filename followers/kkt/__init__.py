"""The optimality conditions of any convex follower."""
