"""Comparing agents: `compare` on one env, and a `Study` of many."""
