"""The sparse LU solves, reports a singular matrix, and leaves no thread behind."""

import gc

import numpy as np
import pytest
import scipy.sparse as sp

from solver_backend.methods.newton.superlu import SuperLU


def test_it_solves_after_a_failure_and_ends_its_thread():
    lu = SuperLU()
    with pytest.raises(np.linalg.LinAlgError):
        lu.factor(sp.csc_matrix(np.ones((2, 2))))
    lu.factor(sp.csc_matrix([[0.0, 2.0], [4.0, 0.0]]))
    np.testing.assert_allclose(lu.solve(np.array([2.0, 2.0])), [0.5, 1.0])
    thread = lu._thread
    del lu
    gc.collect()
    thread.join(10)
    assert not thread.is_alive()
