"""Grading students' agents. The TOML files here are the assignments of examples/course."""
