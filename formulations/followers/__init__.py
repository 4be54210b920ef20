"""How travellers respond: one file for each kind of follower."""
