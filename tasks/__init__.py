"""The steps of the flows and their I/O: sampling, shards, MLflow, tables and plots."""
