"""Reading the tree: its checks, its constants, and its affine expressions as `Affine` maps."""
