"""Everything that is not today's target: each site of the log, and each stretch before a change."""
