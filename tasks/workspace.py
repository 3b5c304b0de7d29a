"""The flows' workspace, under the import path that programs which call a flow use."""

from tasks.project.workspace import Workspace

__all__ = ["Workspace"]
