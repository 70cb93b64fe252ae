"""Sparse symmetric systems: the ordering, the factorisation and the refinement."""

BLAS_FLOP = 0.025  # Operations that one floating-point operation in level-3 BLAS counts for.
