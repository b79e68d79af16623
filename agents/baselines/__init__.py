"""Simple and well-known policies to compare with."""
