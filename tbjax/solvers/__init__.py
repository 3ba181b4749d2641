"""Running a model: simulations, their jumps and delays, and steady states."""
