"""One agent, one episode: the trial, wrapped envs, and taking back what replay rejects."""
