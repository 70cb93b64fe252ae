"""Rules are found by exact type, so a key that CVXPY no longer builds would never match."""

import cvxpy as cp
import numpy as np
import pytest

from pedi_model.rules import atoms, constraints
from pedi_model.tree import affine_rules

pytestmark = pytest.mark.filterwarnings("ignore")

x, X, t = cp.Variable(3), cp.Variable((3, 3), symmetric=True), cp.Variable()


def public_atoms():
    of_one = """abs norm1 norm sum_squares square huber max min norm_inf logistic exp log log1p entr
    log_sum_exp"""
    return [
        *(getattr(cp, name)(x) for name in of_one.split()),
        *(f(X) for f in (cp.lambda_max, cp.sigma_max, cp.normNuc, cp.log_det)),
        *(f(x, t) for f in (cp.maximum, cp.minimum, cp.kl_div, cp.rel_entr, cp.quad_over_lin)),
        *(f(x, 2, approx=approx) for f in (cp.pnorm, cp.power) for approx in (True, False)),
        cp.quad_form(x, np.eye(3)),
        cp.sum_largest(x, 2),
    ]


def public_affine_atoms():
    z = cp.Variable(3, complex=True)
    return [
        *(x + x, -x, 2 * x, x / 2, np.eye(3) @ x, x[1:], x[[0, 2]], X.T),
        *(f([x, x]) for f in (cp.hstack, cp.vstack, cp.concatenate)),
        *(f(X) for f in (cp.diag, cp.upper_tri, cp.sum, cp.trace)),
        *(f(z) for f in (cp.real, cp.imag, cp.conj, cp.diag)),
        *(f(t, (3,)) for f in (cp.promote, cp.broadcast_to)),
        *(f(np.ones(2), x) for f in (cp.convolve, cp.conv)),
        cp.reshape(x, (1, 3), order="F"),
        cp.kron(np.eye(2), X),
    ]


def public_constraints():
    return [
        *(x == 0, x <= 0, x >= 0, X >> 0, X << 0, cp.SOC(t, x), cp.ExpCone(x, x, x)),
        *(f(x) for f in (cp.Zero, cp.NonNeg, cp.NonPos)),
        *([cp.RSOC(x, t, t)] if hasattr(cp, "RSOC") else []),
        getattr(cp.constraints.power, "PowCone3DApprox", cp.PowCone3D)(x, x, x, 0.5),
        cp.PowCone3D(x, x, x, 0.5),
        cp.PowConeND(x, t, np.ones(3) / 3),
        cp.RelEntrConeQuad(x, x, x, 2, 2),
        cp.OpRelEntrConeQuad(X, X, X, 2, 2),
    ]


@pytest.mark.parametrize(
    ("module", "build"),
    [(atoms, public_atoms), (affine_rules, public_affine_atoms), (constraints, public_constraints)],
)
def test_the_keys_are_what_the_public_functions_build(module, build):
    assert set(module.RULES) == {type(node) for node in build()}
