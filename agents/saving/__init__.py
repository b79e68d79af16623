"""Saved agents: the file format, and loading."""
