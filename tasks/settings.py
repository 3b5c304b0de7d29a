"""Sections of the flows' parameters, under the import path that programs which call a flow use."""

from tasks.dataset.settings import DatasetSettings
from tasks.services.settings import ExecutionSettings

__all__ = ["DatasetSettings", "ExecutionSettings"]
