"""A section of the flows' parameters, under the import path that programs which call a flow use."""

from tasks.evaluation.settings import EvaluateSettings

__all__ = ["EvaluateSettings"]
