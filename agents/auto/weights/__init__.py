"""How much each row counts: by the trust in its source, and by its age."""
