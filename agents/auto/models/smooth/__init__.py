"""The smooth model: a Gaussian process for each arm, and tiles for the detail that it misses."""
