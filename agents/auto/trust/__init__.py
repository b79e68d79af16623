"""How far to trust each source: what the sources promise, the ways in which they may be wrong, and the audit."""
