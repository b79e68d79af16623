"""Saved agents: the file format, and save and load."""
