"""Recovering values and duals for CVXPY, and auditing them on the user's tree."""
