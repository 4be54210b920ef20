"""Terms, goals and measures that formulations are written with."""
