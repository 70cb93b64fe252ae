"""First-order methods, and the splitting, sweeps and step lengths that they share."""
