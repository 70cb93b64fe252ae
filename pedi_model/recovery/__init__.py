"""The way back: values and duals for CVXPY, and the audit of the problem as it was written."""
