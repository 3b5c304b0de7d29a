"""The paper's formulations in cvxpy, written to be read: test oracles and speed baselines."""
