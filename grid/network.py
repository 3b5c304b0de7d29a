"""The DC network: flows and distribution factors from one sparse factorisation."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from grid.arrays import Floats, Ints
from grid.case import Grid
from grid.errors import InputError
from grid.settings import DcModel

KEPT_FACTORS = 20_000_000
"""Larger factor matrices are not kept: sparse solves remake them, a block at a time."""

_BLOCK = 128


def blocks(count: int) -> Iterator[slice]:
    """Slices of a size whose (block, branches) arrays stay small on any grid."""
    return (slice(start, start + _BLOCK) for start in range(0, count, _BLOCK))


def branch_model(case: Grid, dc_model: DcModel) -> tuple[Floats, Floats]:
    """Susceptance in MW/rad and phase shift in rad: flow = susceptance (Δθ - shift)."""
    if dc_model == "matpower":
        top, bottom = np.ones(case.branches), case.reactance * case.tap
        shift = np.radians(case.shift_deg)
    else:
        top, bottom = case.reactance, case.resistance**2 + case.reactance**2
        shift = np.zeros(case.branches)
    top, bottom = top * case.branches_on, np.where(case.branches_on, bottom, 1.0)
    if (bottom == 0).any():
        branch = int(np.flatnonzero(bottom == 0)[0])
        raise InputError(
            f"{case.name}: {case.branch_name(branch)} has zero reactance, so the {dc_model} DC "
            "model gives it no flow equation; give it a small reactance or merge its buses"
        )
    return case.base_mva * top / bottom, shift


class Network:
    """Linear maps from bus injections to branch flows. The reference bus takes any imbalance."""

    def __init__(self, case: Grid, dc_model: DcModel) -> None:
        self.case = case
        self.susceptance, shift = branch_model(case, dc_model)
        branches = np.arange(case.branches)
        incidence = sparse.csr_array(
            (
                np.repeat([1.0, -1.0], case.branches),
                (np.tile(branches, 2), np.concatenate([case.from_bus, case.to_bus])),
            ),
            shape=(case.branches, case.buses),
        )
        # Zeroing the reference column and putting 1 on its diagonal pins its angle, and keeps
        # every array in plain bus order.
        free = np.arange(case.buses) != case.reference_bus
        grounded = incidence @ sparse.diags_array(free.astype(float))
        self._angle_to_flow = sparse.csr_array(sparse.diags_array(self.susceptance) @ grounded)
        laplacian = grounded.T @ self._angle_to_flow + sparse.diags_array((~free).astype(float))
        try:
            self._lu = splu(sparse.csc_array(laplacian), permc_spec="MMD_AT_PLUS_A")
        except RuntimeError as error:
            raise InputError(
                f"{case.name}: the branch reactances cancel, so the {dc_model} DC model has no "
                "unique flows; look for parallel branches of equal and opposite reactance"
            ) from error
        self._incidence = incidence
        self._shift = shift
        shifted = self.susceptance * shift
        self._shifter_flow = self.transfer(incidence.T @ shifted) - shifted

    def transfer(self, injection_mw: Floats) -> Floats:
        """Change of flows (branches, ...) for a change of injections (buses, ...)."""
        flows: Floats = self._angle_to_flow @ self._lu.solve(injection_mw)
        return flows

    def idle_flows(self, loads_mw: Floats) -> Floats:
        """Flows with every unit at 0 MW, so that flows = idle_flows + unit_ptdf @ dispatch."""
        return self._shifter_flow - self.transfer(loads_mw + self.case.fixed_load_mw)

    def flows(self, loads_mw: Floats, dispatch_mw: Floats) -> Floats:
        """Flow on every branch in MW, positive from its first bus to its second."""
        case = self.case
        generation = np.bincount(case.gen_bus, dispatch_mw, case.buses)
        return self._shifter_flow + self.transfer(generation - loads_mw - case.fixed_load_mw)

    def angle_differences_deg(self, flows_mw: Floats) -> Floats:
        """Δθ across every branch; 0 where the model gives a branch no susceptance."""
        carried = np.zeros_like(flows_mw)
        np.divide(flows_mw, self.susceptance, out=carried, where=self.susceptance != 0)
        return np.degrees(carried + self._shift)

    def ptdf(self, branches: Ints) -> Floats:
        """Rows of the PTDF, -K0 in the paper: (len(branches), buses)."""
        rows: Floats = self._lu.solve(self._angle_to_flow[branches].T.toarray()).T
        rows[:, self.case.reference_bus] = 0.0
        return rows

    def bus_prices(self, branch_prices: Floats) -> Floats:
        """PTDFᵀ @ branch_prices: what an injection at each bus is worth, without the PTDF."""
        prices: Floats = self._lu.solve(self._angle_to_flow.T @ branch_prices)
        return prices

    def unit_ptdf(self) -> Floats:
        """The PTDF's columns at the units' buses: (branches, units)."""
        case = self.case
        columns = np.empty((case.branches, case.units))
        for block in blocks(case.units):
            buses = case.gen_bus[block]
            injection = np.zeros((case.buses, len(buses)), order="F")
            injection[buses, np.arange(len(buses))] = 1.0
            columns[:, block] = self.transfer(injection)
        return columns

    def lodf(self, outages: Ints) -> Floats:
        """(branches, len(outages)): losing k adds lodf[:, k] times its flow. Not for bridges."""
        factors = self.transfer(self._incidence[outages].T.toarray())
        own = (outages, np.arange(len(outages)))
        remainder = 1.0 - factors[own]
        if (np.abs(remainder) < 1e-10).any():
            branch = self.case.branch_name(int(outages[np.abs(remainder).argmin()]))
            raise InputError(
                f"{self.case.name}: without {branch} the DC model has no unique flows; "
                "leave it out of the outage list"
            )
        factors /= remainder
        factors[own] = -1.0
        return factors


class BranchOutages:
    """Flows after each of a list of branch outages."""

    def __init__(self, network: Network, outages: Ints) -> None:
        self._network, self._outages = network, outages
        self._kept: list[Floats] | None = None
        if network.case.branches * len(outages) <= KEPT_FACTORS:
            self._kept = list(self._factors())

    def _factors(self) -> Iterator[Floats]:
        for block in blocks(len(self._outages)):
            yield np.ascontiguousarray(self._network.lodf(self._outages[block]).T)

    def flows(self, nominal_mw: Floats) -> Iterator[tuple[slice, Floats]]:
        """Each block of the list, with its flows (outages, branches)."""
        factors = self._factors() if self._kept is None else self._kept
        for block, lodf in zip(blocks(len(self._outages)), factors, strict=True):
            after = lodf * nominal_mw[self._outages[block], None]
            after += nominal_mw
            yield block, after
