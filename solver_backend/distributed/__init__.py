"""A form on a grid, held in tiles that are solved in place: one here, or many on a cluster."""
