"""Off-policy evaluation: how a log explores and covers, and what a policy would earn."""
