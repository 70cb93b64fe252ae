"""Tools built on the solver: `compare`, `solve_many` and `explain`."""
