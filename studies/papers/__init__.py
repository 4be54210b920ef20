"""Each paper's own study, run again: the published figure, ours, and why they differ."""
