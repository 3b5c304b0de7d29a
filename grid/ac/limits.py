"""Solved states against their limits, one after another."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from grid.ac.findings import (
    ALLOWANCE,
    INTERFACE,
    LINE,
    NOMINAL,
    RESPONSE,
    VOLTAGE,
    AcFindings,
    Profile,
    breaches_of,
)
from grid.ac.newton import Flow
from grid.ac.states import State
from grid.problem import TOLERANCE_MW, Problem
from grid.support.arrays import Floats, Ints, totals

NEAR = 0.9
"""From this loading a flow is noted, as a redispatch could well take it to its limit."""

_VOLTAGE_ROUNDING_PU = 1e-4  # a Vg is often the very end of its bus's range
_BOTH_WAYS = np.array([[-1.0], [1.0]])  # turns a lowest and a highest into two highests


@dataclass(frozen=True, eq=False)
class Near:
    """Flows near or beyond their limits. Lines are the branches, then the interfaces."""

    outage: Ints
    line: Ints
    side: Ints  # 1 where the MW are near their highest, and 0 their lowest
    spare_mw: Floats  # how far they may go that way at the same Mvar; NaN if no MW would do


class Tally:
    """Takes the nominal state first. `problem` has the instance's conditions in it."""

    def __init__(self, problem: Problem, voltage_range_pu: Floats) -> None:
        self._problem, self._range = problem, voltage_range_pu.T
        case = problem.case
        self._parts: list[Any] = []
        self._near: list[Any] = [(np.zeros(0, dtype=np.int64),) * 3 + (np.zeros(0),)]
        self._nominal: tuple[State, Flow] | None = None
        self._unsolved: list[int] = []
        self._signal = 0.0
        self._worst, self._worst_at = np.zeros(case.branches), np.full(case.branches, NOMINAL)
        self._extremes = np.full((2, case.buses), -np.inf)  # of -V, and of V
        self._extremes_at = np.full((2, case.buses), NOMINAL)
        self.calls_mw: dict[int, tuple[float, float]] = {}

    def add(self, code: int, state: State, flow: Flow | None) -> None:
        if flow is None:
            self._unsolved.append(code)
            return
        self._nominal = self._nominal or (state, flow)
        self._branches(code, flow)
        self._interfaces(code, flow)
        self._response(code, state, flow)
        volts = flow.point[:, 1] * _BOTH_WAYS
        further = (volts > self._extremes + 1e-9) & state.live
        self._extremes[further], self._extremes_at[further] = volts[further], code

    def _loading(self, code: int, flow: Flow) -> tuple[Floats, Floats]:
        limit = self._problem.limit_mw if code == NOMINAL else self._problem.outage_limit_mw
        mva = np.abs(flow.flows).max(axis=0) * self._problem.case.base_mva
        return mva / np.maximum(limit, TOLERANCE_MW), limit

    def _branches(self, code: int, flow: Flow) -> None:
        loading, limit = self._loading(code, flow)
        worse = loading > self._worst + 1e-9
        self._worst[worse], self._worst_at[worse] = loading[worse], code
        if not len(near := np.flatnonzero(loading > NEAR)):
            return
        ends, limit = flow.flows[:, near] * self._problem.case.base_mva, limit[near]
        left = limit**2 - ends.imag**2
        spare = (np.sqrt(np.where(left > 0, left, np.nan)) - np.abs(ends.real)).min(axis=0)
        self._near.append(
            (np.full(len(near), code), near, 1 * (ends.real[0] > ends.real[1]), spare)
        )
        if (over := loading[near] > 1 + ALLOWANCE).any():
            mva, limit = np.abs(ends[:, over]).max(axis=0), limit[over]
            self._parts.append((LINE, code, near[over], mva, limit, mva - limit))

    def _interfaces(self, code: int, flow: Flow) -> None:
        """In MW, into each branch's first end."""
        case, interfaces = self._problem.case, self._problem.interfaces
        if not interfaces:
            return
        mw = interfaces.weights @ flow.flows[0].real * case.base_mva
        limits = np.array([interfaces.min_mw, interfaces.max_mw])
        excess, size = _BOTH_WAYS * (mw - limits), np.abs(limits)
        side, which = np.nonzero(excess > (NEAR - 1) * size)
        excess, limit = excess[side, which], limits[side, which]
        self._near.append((np.full(len(which), code), case.branches + which, side, -excess))
        if (over := excess > np.maximum(ALLOWANCE * np.abs(limit), TOLERANCE_MW)).any():
            which = which[over]
            self._parts.append((INTERFACE, code, which, mw[which], limit[over], excess[over]))

    def _response(self, code: int, state: State, flow: Flow) -> None:
        base, called = self._problem.case.base_mva, np.abs(flow.extra)
        signal = float(flow.signal[np.abs(flow.signal).argmax()])
        self._signal = max(self._signal, abs(signal))
        self.calls_mw[code] = float(called.sum() * base), float(flow.losses.sum() * base)
        if abs(signal) <= 1 and called.sum() - np.abs(flow.moves).sum() < TOLERANCE_MW / base:
            return

        def missing_mw(most: float) -> float:
            moves = np.minimum(np.abs(flow.moves), most * state.response_limit)
            return float((called - totals(state.unit_island, moves, len(called))).sum() * base)

        if missing_mw(1 + ALLOWANCE) > TOLERANCE_MW:
            self._parts.append((RESPONSE, code, -1, signal, 1.0, np.array([missing_mw(1.0)])))

    def near(self) -> Near:
        return Near(*map(np.concatenate, zip(*self._near, strict=True)))

    def findings(self) -> AcFindings:
        excess = self._extremes - _BOTH_WAYS * self._range
        side, bus = out = np.nonzero((excess > _VOLTAGE_ROUNDING_PU) & (self._range[1] > 0))
        ends = np.where(np.isfinite(self._extremes), _BOTH_WAYS * self._extremes, np.nan)
        voltages = (VOLTAGE, self._extremes_at[out], bus, ends[out], self._range[out], excess[out])
        breaches = breaches_of([*self._parts, voltages])
        count, unsolved = len(breaches) - len(side), np.array(self._unsolved, dtype=np.int64)
        listed = breaches, count, len(side), unsolved
        if self._nominal is None:
            return AcFindings(*listed)
        (state, flow), base = self._nominal, self._problem.case.base_mva
        return AcFindings(
            *listed,
            losses_mw=float(flow.losses.sum() * base),
            signal=float(flow.signal[np.abs(flow.signal).argmax()]),
            highest_signal=self._signal,
            worst_loading=float(self._worst.max(initial=0.0)),
            lowest_voltage_pu=float(-self._extremes[0].max()),
            highest_voltage_pu=float(self._extremes[1].max()),
            profile=Profile(
                flow.flows[0].real * base,
                flow.flows[0].imag * base,
                self._loading(NOMINAL, flow)[0],
                self._worst,
                self._worst_at,
                np.where(state.live, flow.point[:, 1], np.nan),
                *ends,
            ),
        )
