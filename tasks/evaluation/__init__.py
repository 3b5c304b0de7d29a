"""The evaluation: every method on the test instances, and its report."""
