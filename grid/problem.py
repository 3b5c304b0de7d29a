"""A case together with what it must survive: everything but the loads."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from grid.arrays import Floats, Ints
from grid.case import Grid
from grid.errors import InputError, notify
from grid.network import Network, branch_model
from grid.settings import DcModel, Outages, Rating
from grid.topology import bridges

TOLERANCE_MW = 0.05
"""ε: the largest breach of any constraint that still counts as secure."""


@dataclass(frozen=True, eq=False)
class Problem:
    """The SCOPF problem for any loads. Outages are sorted positions in the case's arrays."""

    case: Grid
    dc_model: DcModel
    gamma: Floats  # (units,)
    gen_outages: Ints
    branch_outages: Ints
    bridges_left_out: Ints  # branch outages that were asked for but would split the grid
    outage_limit_mw: Floats  # (branches,) limits after any outage; inf for none
    overload_penalty: float | None  # $/MW on each overload in each state; None for hard limits

    @property
    def limit_mw(self) -> Floats:
        """Line limits in the nominal state; inf for none."""
        return self.case.ratings_mw[:, 0]

    @cached_property
    def response_limit_mw(self) -> Floats:
        """r = gamma Pmax, and 0 where Pmax is not positive."""
        pmax = self.case.pmax_mw
        return self.gamma * np.where((pmax > 0) & np.isfinite(pmax), pmax, 0.0)

    def network(self) -> Network:
        """A newly factorised network, which belongs to the caller alone."""
        return Network(self.case, self.dc_model)

    def demand_mw(self, loads_mw: Floats) -> float:
        """What the units must produce in total."""
        return float(loads_mw.sum() + self.case.fixed_load_mw.sum())


def define_problem(
    case: Grid,
    *,
    gamma: float | Floats = 0.05,
    outages: Outages | tuple[Ints, Ints] = "generators",
    dc_model: DcModel = "matpower",
    rating: Rating = "rateA",
    overload_penalty: float | None = None,
) -> Problem:
    """Build a problem. `outages` is a kind, or the positions of (units, branches) to lose."""
    units, branches = _listed_outages(case, outages)
    conducting = branch_model(case, dc_model)[0] != 0
    splits = bridges(case, conducting)[branches] if len(branches) else np.zeros(0, dtype=bool)
    gammas = np.broadcast_to(np.asarray(gamma, dtype=float), case.units).copy()
    unbounded = np.isinf(case.pmax_mw) & (gammas > 0)
    if len(units) and unbounded.any():
        raise InputError(
            f"{case.name}: {case.unit_name(int(unbounded.argmax()))} has Pmax = Inf, so its "
            "response limit gamma * Pmax is undefined; give it a finite Pmax, or a gamma of 0"
        )
    return Problem(
        case=case,
        dc_model=dc_model,
        gamma=gammas,
        gen_outages=units,
        branch_outages=branches[~splits],
        bridges_left_out=branches[splits],
        outage_limit_mw=_outage_limits(case, rating),
        overload_penalty=overload_penalty,
    )


def _listed_outages(case: Grid, outages: Outages | tuple[Ints, Ints]) -> tuple[Ints, Ints]:
    can_trip = (case.pmax_mw > 0) & (case.pmin_mw >= 0)
    if isinstance(outages, str):
        return (
            np.flatnonzero(can_trip & (outages in ("generators", "all"))),
            np.arange(case.branches if outages in ("branches", "all") else 0),
        )
    units, branches = (np.unique(np.asarray(listed, dtype=np.int64)) for listed in outages)
    if not can_trip[units].all():
        raise InputError(
            f"{case.name}: {case.unit_name(int(units[can_trip[units].argmin()]))} cannot be an "
            "outage: primary response covers only units with Pmax > 0 and Pmin >= 0"
        )
    return units, branches


def _outage_limits(case: Grid, rating: Rating) -> Floats:
    nominal = case.ratings_mw[:, 0]
    if not isinstance(rating, str):
        return nominal * rating
    limits = case.ratings_mw[:, ("rateA", "rateB", "rateC").index(rating)]
    # A blank emergency rating is far more often missing data than a line without a limit.
    missing = np.isinf(limits) & np.isfinite(nominal)
    if missing.any():
        notify(f"{case.name}: {missing.sum()} branches have no {rating}; they keep their rateA")
    return np.where(missing, nominal, limits)
