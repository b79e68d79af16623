"""What the compiled agents share: Numba's cache, their base classes, and the one-thread limit."""
