"""Optimisers: the reference formulations, CCGA, FR-CCGA, the descent and their bounds."""
