"""Users' own code: loading it, telling it from ours, and saying whose fault an error is."""
