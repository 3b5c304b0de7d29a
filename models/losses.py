"""What a network minimises, before any constraint is dualised. Losses are in MW, shaped (B,)."""

import numpy as np
import torch
from torch import Tensor, nn

from grid.arrays import Floats
from grid.problem import Problem
from models import physics

_LABEL_WEIGHT = 0.3


class Loss(nn.Module):
    """The paper's loss: the Euclidean distance to the label."""

    multiplier_unit = 1.0
    """The size of a multiplier that outweighs this loss's gradient."""

    weight_decay = 0.0

    def forward(self, dispatch: Tensor, labels: Tensor) -> Tensor:
        distance: Tensor = torch.linalg.vector_norm(dispatch - labels, dim=-1)
        return distance


class EconomicLoss(Loss):
    """The dispatch's own cost and lack of reserve, plus some L1 distance to the label.

    Dispatches hundreds of MW apart can be within the same small gap, so labels jump between them.
    A fit to the labels alone lands in between, on a point that is neither cheap nor secure. Cost
    and penalties make the network choose a side, and L1 keeps it on the limits that labels sit on.
    """

    # Cost pays for an overload up to the line's shadow price, which is several times the energy's.
    multiplier_unit = 10.0
    weight_decay = 0.1

    quadratic: Tensor
    slope: Tensor
    intercept: Tensor
    pmax: Tensor
    response_limit: Tensor
    outages: Tensor

    def __init__(self, problem: Problem, labels_mw: Floats) -> None:
        super().__init__()
        costs = problem.case.costs
        # The marginal cost of the units that move turns $/h into MW.
        marginal = np.abs(costs.tangents(labels_mw.mean(axis=0))[0])
        price = np.average(marginal, weights=labels_mw.std(axis=0) + 1e-6)
        price = max(price, 0.01 * marginal.max()) or 1.0
        constants = {
            "quadratic": costs.quadratic / price,
            "slope": costs.slope / price,
            "intercept": costs.intercept / price,
            "pmax": problem.case.pmax_mw,
            "response_limit": problem.response_limit_mw,
        }
        for name, values in constants.items():
            self.register_buffer(name, torch.tensor(values, dtype=torch.float32), persistent=False)
        self.register_buffer("outages", torch.tensor(problem.gen_outages), persistent=False)

    def forward(self, dispatch: Tensor, labels: Tensor) -> Tensor:
        cost = physics.cost(dispatch, self.quadratic, self.slope, self.intercept)
        short = physics.response_shortfall(dispatch, self.pmax, self.response_limit, self.outages)
        distance = (dispatch - labels).abs().sum(dim=-1)
        return cost + self.multiplier_unit * short.sum(dim=-1) + _LABEL_WEIGHT * distance
