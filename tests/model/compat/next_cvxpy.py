"""A script: PEDI takes the `huber` and `RSOC` of CVXPY after 1.9, or stand-ins for them."""

import cvxpy as cp
import numpy as np
from cvxpy.constraints.cones import Cone
from numpy.testing import assert_allclose


class RSOC(Cone):
    """|X|^2 <= 2 y z for each column or row of X. Solvers give its dual with a row per cone."""

    residual = None

    def __init__(self, X, y, z, axis=0, constr_id=None):
        self.axis = axis
        super().__init__([X, y, z], constr_id)

    def get_data(self):
        return [self.axis, self.id]

    def is_dcp(self, dpp=False):
        return all(argument.is_affine() for argument in self.args)

    def is_dgp(self, dpp=False):
        return False

    def save_dual_value(self, value):
        for variable, part in zip(self.dual_variables, value, strict=True):
            variable.save_value(part.T.squeeze())


def check_huber():
    x = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.huber(x - [0, 1, 9], 2))), [x == 0])
    assert pedi_model.canonicalize(problem).size <= x.size  # Lowering would add unknowns.
    assert_allclose(problem.solve(solver="PEDI"), 1 + 2 * 2 * 9 - 4, rtol=1e-6)


def check_rotated_cone(data, axis):
    """Minimise y + 4 z with X fixed: y = 4 z = sqrt(2) |X|, and the duals of y and z are 1, 4."""
    X = cp.Variable(data.shape)
    norms = np.linalg.norm(data, axis=axis)
    y, z = cp.Variable(norms.shape), cp.Variable(norms.shape)
    cone = cp.RSOC(X, y, z, axis)
    cp.Problem(cp.Minimize(cp.sum(y + 4 * z)), [cone, data == X]).solve(solver="PEDI")
    assert_allclose([y.value, 4 * z.value], [np.sqrt(2) * norms] * 2, rtol=1e-4)
    columns = data.T if axis else data
    for found, expected in zip(cone.dual_value, (-np.sqrt(8) * columns / norms, 1, 4), strict=True):
        assert_allclose(found, expected, rtol=1e-4)


if __name__ == "__main__":
    if isinstance(HuberAtom := cp.huber, type):
        cp.huber = lambda x, M=1: HuberAtom(x, M)
    cp.RSOC = getattr(cp, "RSOC", RSOC)
    import pedi_model

    check_huber()
    matrix = np.array([[1.0, -2.0, 3.0], [4.0, 5.0, -6.0]])
    for arguments in ((matrix[0], 0), (matrix, 0), (matrix, 1)):
        check_rotated_cone(*arguments)
