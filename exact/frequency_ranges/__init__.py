"""A proof for transit frequencies, as more buses never lengthen a trip."""
