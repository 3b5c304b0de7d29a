"""The flows' parameters, under the import path that programs which call a flow use."""

from tasks.project.params import Params, load_params, load_preset

__all__ = ["Params", "load_params", "load_preset"]
