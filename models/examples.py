"""Labelled instances as the tensors that training reads."""

from dataclasses import dataclass

import torch
from torch import Tensor

from grid.problem import Problem
from models.constraints import Constraints, build_constraints
from models.job_folder import Labelled
from models.screening import allow_overloads


@dataclass(frozen=True, eq=False)
class Examples:
    """The network's inputs (T, features), the labels (T, G) and the instances' constraints."""

    inputs: Tensor
    labels: Tensor
    constraints: Constraints

    def __len__(self) -> int:
        return len(self.labels)

    def to(self, device: torch.device) -> "Examples":
        return Examples(self.inputs.to(device), self.labels.to(device), self.constraints.to(device))

    def take(self, rows: Tensor | slice) -> "Examples":
        return Examples(self.inputs[rows], self.labels[rows], self.constraints.take(rows))


def labelled_constraints(problem: Problem, labelled: Labelled) -> tuple[Tensor, Constraints]:
    """The labels as a tensor, and the constraints that a prediction of them should meet."""
    labels = torch.tensor(labelled.dispatch_mw, dtype=torch.float32)
    constraints = build_constraints(problem, labelled.loads_mw)
    if problem.overload_penalty is not None:
        constraints = allow_overloads(constraints, labels)
    return labels, constraints
