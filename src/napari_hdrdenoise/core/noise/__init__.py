"""One noise model, and the ways to measure noise."""
