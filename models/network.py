"""The paper's network: five linear layers with softplus between them."""

from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from grid.arrays import Floats
from grid.case import Grid
from grid.problem import TOLERANCE_MW
from models.repair import balance, into_limits
from models.scaling import Encoder

# softplus(kx) / k. A dispatch is piecewise linear in the loads, and a sharp bend fits that sooner.
_SHARPNESS = 10.0


class DispatchNetwork(nn.Module):
    """Maps encoded loads (B, features) to a dispatch (B, G) in MW that is within its limits.

    A projected network also has a linear path around the hidden layers, and meets the demand.
    """

    mean: Tensor
    spread: Tensor
    pmin: Tensor
    pmax: Tensor

    def __init__(
        self, case: Grid, labels_mw: Floats, features: int, width: int, projected: bool
    ) -> None:
        super().__init__()
        self.projected = projected
        sizes = [features, width, width, width, width]
        self.hidden = nn.ModuleList(_hidden_layer(*pair) for pair in pairwise(sizes))
        self.output = nn.Linear(width, case.units)
        self.shortcut = nn.Linear(features, case.units, bias=False) if projected else None
        for layer in filter(None, (self.output, self.shortcut)):
            for parameter in layer.parameters():
                nn.init.zeros_(parameter)  # training starts from the mean dispatch

        # Halfway between each unit's own scale and a common one: the loss is in MW, yet a unit
        # that hardly moves should not be shaken as hard as one that swings.
        spread = np.maximum(labels_mw.std(axis=0), TOLERANCE_MW)
        constants = {"mean": labels_mw.mean(axis=0), "spread": np.sqrt(spread * spread.max())}
        for name, values in (constants | {"pmin": case.pmin_mw, "pmax": case.pmax_mw}).items():
            self.register_buffer(name, torch.tensor(values, dtype=torch.float32))

    def forward(self, inputs: Tensor, demand: Tensor) -> Tensor:
        values = inputs
        for layer in self.hidden:
            values = nn.functional.softplus(layer(values), beta=_SHARPNESS)
        values = self.output(values)
        if self.shortcut is not None:
            values = values + self.shortcut(inputs)
        dispatch = into_limits(torch.addcmul(self.mean, self.spread, values), self.pmin, self.pmax)
        if self.projected:
            return balance(dispatch, demand, self.pmin, self.pmax, self.spread)
        return dispatch

    def folded(self, encoder: Encoder) -> tuple[tuple[tuple[Floats, Floats], ...], Floats | None]:
        """The layers and the shortcut with all scaling folded in: MW, plain softplus, MW."""
        state = {name: value.cpu().double().numpy() for name, value in self.state_dict().items()}
        names = [f"hidden.{index}" for index in range(len(self.hidden))] + ["output"]
        weights = [state[f"{name}.weight"].T for name in names]
        biases = [state[f"{name}.bias"] * _SHARPNESS for name in names]
        weights[0] = encoder.matrix @ weights[0] * _SHARPNESS
        biases[0] = biases[0] - encoder.centre_mw @ weights[0]
        weights[-1] = weights[-1] * state["spread"] / _SHARPNESS
        biases[-1] = state["mean"] + state["spread"] * state["output.bias"]
        shortcut = None
        if self.shortcut is not None:
            shortcut = encoder.matrix @ state["shortcut.weight"].T * state["spread"]
            biases[-1] -= encoder.centre_mw @ shortcut
        return tuple(zip(weights, biases, strict=True)), shortcut


def _hidden_layer(inputs: int, outputs: int) -> nn.Linear:
    layer = nn.Linear(inputs, outputs)
    nn.init.normal_(layer.weight, std=(2 * inputs) ** -0.5)
    return layer
