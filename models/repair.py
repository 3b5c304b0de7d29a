"""Output layers that make a dispatch meet the units' limits and the demand by construction."""

from typing import Any

import torch
from torch import Tensor

from models.predictor import LAST_RESORT


class _Clamp(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, values: Tensor, low: Tensor, high: Tensor) -> Tensor:
        clamped = torch.clamp(values, low, high)
        ctx.save_for_backward(values - clamped)
        return clamped

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        (overshoot,) = ctx.saved_tensors
        return gradient * (gradient * overshoot >= 0), None, None


def into_limits(values: Tensor, pmin: Tensor, pmax: Tensor) -> Tensor:
    """Clamp (B, G) to the limits, so that a unit can sit exactly on one, as most do in a solution.

    A plain clamp has no gradient outside, and a unit that strays there never returns. This one
    keeps the gradients that lead back inside.
    """
    clamped: Tensor = _Clamp.apply(values, pmin, pmax)
    return clamped


def balance(dispatch: Tensor, demand: Tensor, pmin: Tensor, pmax: Tensor, spread: Tensor) -> Tensor:
    """Move a dispatch (B, G) that is within limits until it meets the demand (B,), if it can.

    Unit i moves by min(level weight_i, room_i). Its weight is its distance from the nearer limit,
    up to spread_i, so units on a limit stay there until the others are used up. The total moved is
    concave and piecewise linear in the level, so the level is the largest of the pieces' roots.
    """
    missing = demand[:, None] - dispatch.sum(dim=-1, keepdim=True)
    above, below = pmax - dispatch, dispatch - pmin
    with torch.no_grad():
        weight = torch.minimum(torch.minimum(above, below), spread) + LAST_RESORT * spread
        # No unit moves further than the whole imbalance, so this cap binds never and keeps
        # infinite limits out of the sums.
        cap = 2 * missing.abs()
    room = torch.minimum(torch.where(missing > 0, above, below), cap)
    order = (room / weight).argsort(dim=-1)
    rooms = room.gather(-1, order)
    rising = weight.gather(-1, order).flip(-1).cumsum(-1).flip(-1)
    level = ((missing.abs() - rooms.cumsum(-1) + rooms) / rising).amax(dim=-1, keepdim=True)
    return dispatch + missing.sign() * torch.minimum(level * weight, room)
