"""The tests that CVXPY holds its own solvers to, at their own tolerances."""

import pytest
from cvxpy.tests import solver_test_helpers

import pedi_model  # noqa: F401

SUITES = {
    "StandardTestLPs": "lp_0 lp_1 lp_2 lp_3 lp_4 lp_5 lp_6",
    "StandardTestQPs": "qp_0 qp_parameter_update",
    "StandardTestSOCPs": "socp_0 socp_1 socp_2 socp_3ax0 socp_3ax1 socp_4 socp_bounds_attr",
    "StandardTestSDPs": "sdp_1min sdp_1max sdp_2 sdp_batched",
    "StandardTestECPs": "expcone_1",
    "StandardTestPCPs": "pcp_1 pcp_2 pcp_3",
    "StandardTestMixedCPs": "exp_soc_1 sdp_pcp_1",
    "StandardTestInfeasibleProblems": "lp_ineq_constraints lp_eq_constraints soc psd_cone "
    "exp_cone power_cone_3d power_cone_nd soc_exp_mixed",
}
TESTS = [(suite, name) for suite, names in SUITES.items() for name in names.split()]


@pytest.mark.parametrize(("suite", "name"), TESTS)
def test_standard(suite, name):
    test = getattr(getattr(solver_test_helpers, suite, None), f"test_{name}", None)
    if test is None and solver_test_helpers.cp.__version__.startswith("1.8."):
        pytest.skip("new in CVXPY 1.9")
    test("PEDI")
