"""The compiled half of each kind of follower."""
