"""One file a family of problems: its contexts, mean rewards and source log."""
