"""What to run: agent specs, settings, and the plan that joins them."""
