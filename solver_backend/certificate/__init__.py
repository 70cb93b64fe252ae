"""What may be claimed of a point or a ray, whichever algorithm proposed it."""
