"""The sizes of a convolution whose boundary repeats entries."""

import numpy as np
import pytest

from solver_backend.problem.operators import picking
from solver_backend.problem.operators.boundaries import padded_convolution


@pytest.mark.parametrize("boundary", ["wrap", "symmetric", "edge"])
@pytest.mark.parametrize("least_tap", [0.0, -1.0])
def test_sizes_are_those_of_the_matrix_or_less(boundary, least_tap):
    rng = np.random.default_rng(0)
    K = padded_convolution(rng.uniform(least_tap, 1, (4, 3)), (5, 6), (1, 1), (5, 6), boundary)
    K = K @ picking(rng.permutation(30), 30, rng.standard_normal(30))
    matrix, v = np.column_stack([K.apply(e) for e in np.eye(30)]), rng.random(30)
    shares = K.magnitude.apply(v) / (np.abs(matrix) @ v)
    assert shares.max() <= 1 + 1e-12 and (least_tap or shares.min() > 1 - 1e-6)
    assert 1 <= K.norm / np.linalg.norm(matrix, 2) < 1.15
