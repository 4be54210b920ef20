"""Each problem's reading of a solved model: a sentence, tables and warnings."""
