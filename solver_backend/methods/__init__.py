"""The algorithms. Each is a state and a step; the driver decides when to stop."""
