"""AutoTransfer: its rows, its three models and their mixture, its trust in the past, and its choice."""
