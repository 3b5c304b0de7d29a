"""The one path from an instance to its answer. The command line, the API, the Prefect flows and the
MLflow model all take it: `Questions` go into an `Answerer`, and `Answer`s come out.
"""
