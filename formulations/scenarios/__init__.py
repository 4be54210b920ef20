"""One model over several scenarios, each a block."""
