"""Transit riders with optimal strategies."""
