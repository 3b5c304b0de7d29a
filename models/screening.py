"""Every outage against every line for every instance, in bounded memory."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from models import physics
from models.constraints import Constraints

NEAR_LIMIT = 0.99
"""A line loaded to this share of its limit in some state is close enough to watch."""

_BLOCK_ELEMENTS = 8_000_000  # of the largest tensor alive, (instances, outages, lines or units)


@dataclass(frozen=True, eq=False)
class Screening:
    """What T dispatches breach. Amounts are in MW, and 0 where nothing is breached."""

    imbalance: Tensor  # (T,)
    overload: Tensor  # (T,) on the worst line in the nominal state
    relative_overload: Tensor  # (T,) the largest nominal overload as a share of its limit
    outage_overload: Tensor  # (T,) phi: on the worst line after the worst outage
    worst_outage: Tensor  # (T,) s_phi
    near_lines: Tensor  # (L,) near or past a limit in some state of some instance
    near_outages: Tensor  # (S + K,) how often each is the worst for a line near its limit


@torch.no_grad()
def screen(constraints: Constraints, dispatch: Tensor) -> Screening:
    """Lines 6 to 10 of Algorithm 3, for dispatches (T, G)."""
    flows = constraints.flows(dispatch)
    nominal = physics.overloads(flows, constraints.limits)
    near_lines = (flows.abs() >= NEAR_LIMIT * constraints.limits).any(dim=0)
    near_outages = near_lines.new_zeros(constraints.outages, dtype=torch.long)
    phi = dispatch.new_zeros(len(dispatch))
    worst_outage = torch.zeros_like(phi, dtype=torch.long)
    for rows, lines, peaks, causes in _peak_flows(constraints, dispatch):
        limits = constraints.outage_limits[rows][:, lines]
        phi[rows], line = physics.overloads(peaks, limits).max(dim=1)
        worst_outage[rows] = causes.gather(1, line[:, None])[:, 0]
        near = peaks >= NEAR_LIMIT * limits
        near_lines[lines] |= near.any(dim=0)
        near_outages += torch.bincount(causes[near], minlength=constraints.outages)
    return Screening(
        imbalance=physics.imbalance(dispatch, constraints.demand),
        overload=_largest(nominal),
        relative_overload=_largest(nominal / constraints.limits),
        outage_overload=phi,
        worst_outage=worst_outage,
        near_lines=near_lines,
        near_outages=near_outages,
    )


@torch.no_grad()
def allow_overloads(constraints: Constraints, labels: Tensor) -> Constraints:
    """Raise each instance's limits to the flows of its label.

    Under soft limits the best dispatch overloads some lines on purpose. Penalising that would
    pull the network away from its labels, so only a further overload counts as a violation.
    """
    outage_limits = constraints.outage_limits.clone()
    for rows, lines, peaks, _ in _peak_flows(constraints, labels):
        outage_limits[rows, lines] = torch.maximum(outage_limits[rows, lines], peaks)
    limits = torch.maximum(constraints.limits, constraints.flows(labels).abs())
    return replace(constraints, limits=limits, outage_limits=outage_limits)


def _peak_flows(
    constraints: Constraints, dispatch: Tensor
) -> Iterator[tuple[slice, Tensor, Tensor, Tensor]]:
    """Blocks of (rows, lines, largest |flow| over outages, the outage that causes it).

    Lines that are left out cannot come near their limit after any outage.
    """
    if not constraints.outages or not constraints.ptdf.shape[1]:
        return
    units = dispatch.shape[1]
    # The most that each line's flow can change for each MW that is lost, or that responds.
    unit_reach = constraints.ptdf.abs()
    branch_reach = constraints.lodf.abs()
    size = max(1, min(256, _BLOCK_ELEMENTS // (constraints.outages * units)))
    for start in range(0, len(dispatch), size):
        rows = slice(start, start + size)
        block, outputs = constraints.take(rows), dispatch[rows]
        flows, changes = block.flows(outputs), block.output_changes(outputs)
        reach = flows.new_zeros(flows.shape[1])
        if len(block.gen_outages):
            lost = outputs[:, block.gen_outages].abs().amax(dim=0)
            reach = (lost[:, None] * unit_reach[block.gen_outages]).amax(dim=0)
            reach += changes.amax(dim=(0, 1)).relu() @ unit_reach
        if len(block.lodf):
            lost = block.lost_flows(outputs).abs().amax(dim=0)
            reach = torch.maximum(reach, (lost[:, None] * branch_reach).amax(dim=0))
        at_risk = (flows.abs() + reach >= NEAR_LIMIT * block.outage_limits).any(dim=0)
        lines = at_risk.nonzero()[:, 0]
        if len(lines):
            parts = [
                block.on_lines(part).outage_flows(outputs, flows[:, part], changes).abs_().max(1)
                for part in lines.split(max(1, _BLOCK_ELEMENTS // (size * block.outages)))
            ]
            peaks, causes = (torch.cat(values, dim=1) for values in zip(*parts, strict=True))
            yield rows, lines, peaks, causes


def _largest(amounts: Tensor) -> Tensor:
    """The largest in each row, and 0 on a grid without lines."""
    return torch.nn.functional.pad(amounts, (0, 1)).amax(dim=1)
