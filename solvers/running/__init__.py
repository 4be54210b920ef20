"""Workers, checkpoints and interrupts."""
