"""The SCOPF's physics as pure tensor functions, in MW, with subgradients throughout.

Shapes: B instances, G units, L lines, S generator outages, K branch outages.
"""

import torch
from torch import Tensor


def line_flows(dispatch: Tensor, idle_flows: Tensor, ptdf: Tensor) -> Tensor:
    """K0 (d - B g), (B, L), from dispatch (B, G), flows with no generation and ptdf (G, L)."""
    return idle_flows + dispatch @ ptdf


def imbalance(dispatch: Tensor, demand: Tensor) -> Tensor:
    """|eᵀg - eᵀd|, (B,)."""
    return (dispatch.sum(dim=-1) - demand).abs()


def overloads(flows: Tensor, limits: Tensor) -> Tensor:
    """max(0, |flow| - limit), which is 0 where the limit is infinite."""
    return torch.relu(flows.abs() - limits)


def response_signals(
    dispatch: Tensor, pmax: Tensor, response_limit: Tensor, outages: Tensor
) -> Tensor:
    """n_s, (B, S): the signal at which the others replace unit s, or at which they run out.

    The response is piecewise linear in n, with a kink where each unit saturates. Bisecting over
    the sorted kinks, not over [0, 1], ends on the right piece after log2(G) steps, and on that
    piece n_s has a closed form that is exact and carries the gradient.
    """
    headroom = _headroom(dispatch, pmax, response_limit)
    saturates_at = headroom.detach() / response_limit.clamp(min=1e-12)
    kinks, order = saturates_at.sort(dim=-1, stable=True)
    # Entry k describes the piece on which the first k units of the order are saturated.
    kinks = _pad(kinks, (1, 0))
    given = _pad(headroom.gather(-1, order).cumsum(-1), (1, 0))
    rising = _pad(response_limit[order].flip(-1).cumsum(-1).flip(-1), (0, 1))

    lost, own_limit, own_room = dispatch[:, outages], response_limit[outages], headroom[:, outages]
    with torch.no_grad():
        total = given + kinks * rising
        units = dispatch.shape[-1]
        piece = torch.zeros_like(lost, dtype=torch.long)
        for bit in reversed(range(units.bit_length())):
            middle = (piece + (1 << bit)).clamp(max=units)
            own = torch.minimum(kinks.gather(-1, middle) * own_limit, own_room)
            piece = torch.where(total.gather(-1, middle) - own < lost, middle, piece)
        own_saturated = order.argsort(dim=-1)[:, outages] < piece

    missing = lost - given.gather(-1, piece) + own_room * own_saturated
    slope = rising.gather(-1, piece) - own_limit * ~own_saturated
    signals = torch.maximum(missing / slope.clamp(min=1e-6), kinks.gather(-1, piece))
    return signals.clamp(max=1.0)


def output_changes(
    dispatch: Tensor, pmax: Tensor, response_limit: Tensor, outages: Tensor, signals: Tensor
) -> Tensor:
    """g_s - g, (B, S, G), where g_si = min(g_i + n_s r_i, Pmax_i) and g_ss = 0."""
    asked = signals[..., None] * response_limit
    # The same as a minimum, with a much cheaper backward pass.
    changes = asked - torch.relu(asked - _headroom(dispatch, pmax, response_limit)[:, None])
    own = outages[:, None].expand(len(dispatch), -1, 1)
    return changes.scatter(-1, own, -dispatch[:, outages, None])


def response_shortfall(
    dispatch: Tensor, pmax: Tensor, response_limit: Tensor, outages: Tensor
) -> Tensor:
    """The part of each lost unit's output (B, S) that the others cannot replace at n_s = 1."""
    headroom = _headroom(dispatch, pmax, response_limit)
    return torch.relu((dispatch + headroom)[:, outages] - headroom.sum(dim=-1, keepdim=True))


def generator_outage_flows(flows: Tensor, changes: Tensor, ptdf: Tensor) -> Tensor:
    """K0 (d - B g_s), (B, S, L), from nominal flows (B, L) and `output_changes`."""
    return flows[:, None] + changes @ ptdf


def branch_outage_flows(flows: Tensor, lost_flows: Tensor, lodf: Tensor) -> Tensor:
    """Flows (B, K, L) after losing branches that carried lost_flows (B, K); lodf is (K, L)."""
    return torch.addcmul(flows[:, None], lost_flows[..., None], lodf)


def cost(dispatch: Tensor, quadratic: Tensor, slope: Tensor, intercept: Tensor) -> Tensor:
    """h(g) in $/h, (B,), for the coefficients of `grid.costs.Costs`."""
    pieces = (slope * dispatch[..., None] + intercept).amax(dim=-1)
    return (quadratic * dispatch**2 + pieces).sum(dim=-1)


def _headroom(dispatch: Tensor, pmax: Tensor, response_limit: Tensor) -> Tensor:
    return torch.minimum(torch.relu(pmax - dispatch), response_limit)


def _pad(values: Tensor, widths: tuple[int, int]) -> Tensor:
    return torch.nn.functional.pad(values, widths)
