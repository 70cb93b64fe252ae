"""A re-solve keeps an operator, with its norm, only if it is the same map."""

from itertools import product

import numpy as np

from solver_backend.problem.operators import picking
from solver_backend.problem.operators.composite import Stack
from solver_backend.problem.operators.convolution import convolution
from solver_backend.problem.operators.fourier import Fourier
from solver_backend.problem.operators.kronecker import Factor, Kronecker
from solver_backend.problem.operators.running_sum import RunningSum
from tests.conftest import data


def distinct_operators():
    """Each differs from some other in one argument."""
    blurs = [convolution(data(3, seed=k), (6,), (s,), (6,)) for k, s in [(0, 1), (1, 1), (0, 0)]]
    P, Q, flip = Factor(data(2, 2)), Factor(data(3, 3)), picking(np.arange(6)[::-1], 6)
    return [
        *blurs,
        *(Fourier((2, 3), axes, scale, False) for axes in [(0,), (1,)] for scale in (1.0, 2.0)),
        *(Kronecker(*factors) for factors in [(P, Q), (Q, P), (P, Factor(data(3, 3, seed=1)))]),
        *(RunningSum(grid) for grid in [(1, 2, 3), (3, 2, 1)]),
        *(K for blur in blurs for K in (blur @ flip, blur + flip, Stack([blur, flip]))),
        Stack([blurs[0], flip, flip]),
    ]


def test_operators_are_equal_exactly_when_their_matrices_are():
    for a, b in product(distinct_operators(), distinct_operators()):
        assert a.equals(b) == np.array_equal(a.matrix.toarray(), b.matrix.toarray())
