"""Prefect flows: dataset, train, evaluate, dispatch and the whole pipeline."""
