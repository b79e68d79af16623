"""AutoTransfer: a smooth kernel model for each arm, tiles for the detail that it misses, and a weight on the log."""
