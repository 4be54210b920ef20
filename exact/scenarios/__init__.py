"""A proof over scenarios that share no decision."""
