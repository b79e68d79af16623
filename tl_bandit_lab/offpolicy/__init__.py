"""What a log says: how it explores and covers, and what a policy would earn."""
