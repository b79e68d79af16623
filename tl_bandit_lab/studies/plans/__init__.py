"""What to run: envs, agents, the plan that joins them, and users' code."""
