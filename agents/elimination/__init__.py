"""Algorithms 1 to 3 of Cai, Cai and Li, and ABSE, on one partition and one radius."""
