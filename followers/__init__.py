"""How travellers respond to a design: a package for each kind of follower."""
