"""The constraints of a set of instances, as the tensors that `models.physics` takes."""

from dataclasses import dataclass, fields, replace

import numpy as np
import torch
from torch import Tensor

from grid.arrays import Floats
from grid.problem import Problem
from models import physics


@dataclass(frozen=True, eq=False)
class Constraints:
    """T instances on one grid. Outages are numbered generators first, then branches."""

    pmax: Tensor  # (G,)
    response_limit: Tensor  # (G,)
    ptdf: Tensor  # (G, L)
    gen_outages: Tensor  # (S,) units
    lost_ptdf: Tensor  # (G, K), for the branches that may be lost
    lodf: Tensor  # (K, L)

    demand: Tensor  # (T,)
    idle_flows: Tensor  # (T, L)
    lost_idle_flows: Tensor  # (T, K)
    limits: Tensor  # (T, L): by instance, since soft limits allow what the label needs
    outage_limits: Tensor  # (T, L)

    @property
    def outages(self) -> int:
        return len(self.gen_outages) + len(self.lodf)

    def to(self, device: torch.device) -> "Constraints":
        return Constraints(**{f.name: getattr(self, f.name).to(device) for f in fields(self)})

    def take(self, rows: Tensor | slice) -> "Constraints":
        """Only these instances."""
        names = ("demand", "idle_flows", "lost_idle_flows", "limits", "outage_limits")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def on_lines(self, lines: Tensor) -> "Constraints":
        """Only these lines."""
        names = ("ptdf", "lodf", "idle_flows", "limits", "outage_limits")
        return replace(self, **{name: getattr(self, name)[:, lines] for name in names})

    def after_outages(self, chosen: Tensor) -> "Constraints":
        """Only the outages in a mask (S + K,)."""
        units, branches = chosen.split([len(self.gen_outages), len(self.lodf)])
        return replace(
            self,
            gen_outages=self.gen_outages[units],
            lost_ptdf=self.lost_ptdf[:, branches],
            lodf=self.lodf[branches],
            lost_idle_flows=self.lost_idle_flows[:, branches],
        )

    def flows(self, dispatch: Tensor) -> Tensor:
        """Nominal flows (T, L)."""
        return physics.line_flows(dispatch, self.idle_flows, self.ptdf)

    def lost_flows(self, dispatch: Tensor) -> Tensor:
        """Nominal flows (T, K) on the branches that may be lost."""
        return physics.line_flows(dispatch, self.lost_idle_flows, self.lost_ptdf)

    def output_changes(self, dispatch: Tensor) -> Tensor:
        """The primary response (T, S, G) to each generator outage."""
        state = (dispatch, self.pmax, self.response_limit, self.gen_outages)
        return physics.output_changes(*state, physics.response_signals(*state))

    def outage_flows(self, dispatch: Tensor, flows: Tensor, changes: Tensor) -> Tensor:
        """Flows (T, S + K, L) after each outage, given `flows` and `output_changes`."""
        after = physics.generator_outage_flows(flows, changes, self.ptdf)
        if not len(self.lodf):
            return after
        rerouted = physics.branch_outage_flows(flows, self.lost_flows(dispatch), self.lodf)
        return torch.cat([after, rerouted], dim=1)


def build_constraints(
    problem: Problem, loads_mw: Floats, dtype: torch.dtype = torch.float32
) -> Constraints:
    """The constraints for loads (T, buses), on every branch of the case."""
    case, network = problem.case, problem.network()

    def tensor(values: Floats) -> Tensor:
        return torch.tensor(np.ascontiguousarray(values), dtype=dtype)

    lost = problem.branch_outages
    ptdf = tensor(network.unit_ptdf().T)
    idle_flows = torch.stack([tensor(network.idle_flows(loads)) for loads in loads_mw])
    lodf = torch.empty((len(lost), case.branches), dtype=dtype)
    for start in range(0, len(lost), 256):
        lodf[start : start + 256] = tensor(network.lodf(lost[start : start + 256]).T)
    return Constraints(
        pmax=tensor(case.pmax_mw),
        response_limit=tensor(problem.response_limit_mw),
        ptdf=ptdf,
        gen_outages=torch.tensor(problem.gen_outages),
        lost_ptdf=ptdf[:, torch.tensor(lost)],
        lodf=lodf,
        demand=tensor(loads_mw.sum(axis=1) + case.fixed_load_mw.sum()),
        idle_flows=idle_flows,
        lost_idle_flows=idle_flows[:, torch.tensor(lost)],
        limits=tensor(problem.limit_mw).expand_as(idle_flows),
        outage_limits=tensor(problem.outage_limit_mw).expand_as(idle_flows),
    )
