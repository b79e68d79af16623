"""Other libraries as agents. Each is imported when its agent is built."""
