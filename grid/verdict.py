"""What the checker finds: every breach, and what the dispatch costs."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from grid.case import Grid
from grid.conditions import Conditions
from grid.outage import Outage
from grid.problem import TOLERANCE_MW, Problem
from grid.support.arrays import Bools, Floats, Ints

Kind = Literal[
    "balance",
    "pmin",
    "pmax",
    "response",
    "line",
    "interface",
    "angle",
    "dc_line",
    "ramp",
    "min_up",
    "min_down",
    "energy",
    "shed",
    "shifter",
]
KINDS: tuple[Kind, ...] = get_args(Kind)
IN_SEQUENCE: tuple[Kind, ...] = ("ramp", "min_up", "min_down", "energy")
"""Breaches of what ties an instance to the one before. Their element is a unit, or a store."""

MOST_LISTED = 1_000_000
"""Of an instance's overloads after outages, the largest. The rest count in its totals alone."""

OVERLOAD = np.isin(KINDS, ("line", "interface", "angle"))

_NO_PLACES = np.zeros(0, dtype=np.int64)


@dataclass(frozen=True)
class Violation:
    """One breached constraint.

    `element` is a branch for a line, an angle or a shifter, a unit for pmin and pmax, an interface,
    a DC line, a bus for shed load, or for the balance of one island among several, its reference
    bus.
    """

    kind: Kind
    excess_mw: float
    outage: Outage | None = None
    element: int = -1
    cost: float = 0.0  # $/h, where it has a price
    note: str = ""  # an interface's name; for the balance, which way it is out; else what happened

    def describe(self, case: Grid) -> str:
        amount, element = f"{self.excess_mw:,.2f} MW", self.element
        state = f"after losing {self.outage.name(case)}" if self.outage else "with no outage"
        match self.kind:
            case "balance":
                where = f" in the island of {case.bus_name(element)}" if element >= 0 else ""
                which = f" ({self.note})" if self.note else ""
                return f"generation and load differ by {amount}{where}{which}"
            case "ramp":
                return f"{case.unit_name(element)} {self.note}, {amount} beyond its ramp"
            case "min_up" | "min_down" | "energy":
                return f"{case.unit_name(element)} {self.note}"
            case "response":
                return f"{state}, the other units respond {amount} too little"
            case "line":
                return f"{state}, {case.branch_name(element)} is overloaded by {amount}"
            case "interface":
                return f"{state}, interface {self.note} is {amount} beyond its limit"
            case "angle":
                return f"{case.branch_name(element)} carries {amount} beyond its angle limit"
            case "dc_line":
                return f"{case.dc_line_name(element)} is {amount} beyond its limit"
            case "shifter":
                where = case.branch_name(element)
                return f"the phase shifter on {where} is beyond its range, and pushes {amount} more"
            case "shed":
                return f"{amount} of load is shed at {case.bus_name(element)}"
        side = "below its Pmin" if self.kind == "pmin" else "above its Pmax"
        if element >= case.first_shed:
            side = "below 0" if self.kind == "pmin" else "more than the load there"
        elif element >= case.generators:
            side = f"beyond its power, {'charging' if self.kind == 'pmin' else 'giving'}"
        return f"{case.unit_name(element)} is {amount} {side}"


@dataclass(frozen=True, eq=False)
class Totals:
    """Of all an instance's breaches."""

    mw: Floats  # for each of KINDS
    count: int  # of those beyond the tolerance


@dataclass(frozen=True, eq=False)
class Breaches:
    """Every breach, however small, in no order; but of over a million overloads, the largest."""

    kind: Ints  # positions in KINDS
    outage: Ints  # positions in the instance's `problem.outages`; -1 for the nominal state
    element: Ints
    excess_mw: Floats
    cost: Floats
    code: Ints  # of the outage, as `grid.outage.Outage.code` gives it; -1 for the nominal state
    totals: Totals | None = field(default=None, kw_only=True)  # if the arrays may lack some

    def __len__(self) -> int:
        return len(self.kind)


@dataclass(frozen=True, eq=False)
class Verdict:
    """What the checker found in one instance of `base`: that row of that batch."""

    base: Problem = field(repr=False)
    batch: Conditions = field(repr=False)
    row: int = field(repr=False)
    breaches: Breaches = field(repr=False)
    generation_cost: float
    imbalance_mw: Floats  # (islands,) load less generation
    signals: Floats  # n_s for each of `problem.gen_outages`
    flows_mw: Floats  # in the nominal state
    interface_flows_mw: Floats
    lost_load_mw: dict[Outage, float]  # for the outages that cut off load
    listed: int

    @cached_property
    def problem(self) -> Problem:
        """The instance's, with its conditions written in."""
        return self.base.under(self.batch[self.row])

    @cached_property
    def max_violation_mw(self) -> float:
        excess, scattered = self.breaches.excess_mw, self._scattered
        largest = float(excess.max(initial=0.0))
        return max(largest, float(excess[scattered].sum())) if len(scattered) else largest

    @property
    def secure(self) -> bool:
        return self.max_violation_mw <= TOLERANCE_MW

    @property
    def allowed(self) -> bool:
        """Whether every breach beyond the tolerance is one that the problem puts a price on."""
        return not ((self.breaches.excess_mw > TOLERANCE_MW) & (self.breaches.cost == 0)).any()

    @property
    def cost(self) -> float:
        """Generation, overloads and shortfall together, in $/h."""
        return self.generation_cost + self.overload_cost + self.shortfall_cost

    @property
    def overload_mw(self) -> float:
        """Summed over all lines, interfaces and states: what soft limits charge for."""
        return self._totals["line"] + self._totals["interface"] + self._totals["angle"]

    @property
    def overload_cost(self) -> float:
        return (self.base.overload_penalty or 0.0) * self.overload_mw

    @property
    def shortfall_cost(self) -> float:
        """Of unserved load, surplus, missing response and shed load."""
        return float(self.breaches.cost[~OVERLOAD[self.breaches.kind]].sum())

    @property
    def shed_mw(self) -> float:
        """Summed over the buses."""
        return self._totals["shed"]

    @property
    def unserved_mw(self) -> float:
        return float(np.maximum(self.imbalance_mw, 0.0).sum())

    @property
    def surplus_mw(self) -> float:
        return float(np.maximum(-self.imbalance_mw, 0.0).sum())

    @property
    def missing_response_mw(self) -> float:
        """Summed over the outages."""
        return self._totals["response"]

    @property
    def other_violation_mw(self) -> float:
        """The largest breach of anything but a limit on a flow."""
        return float(self._excess(~OVERLOAD).max(initial=0.0))

    @property
    def violation_count(self) -> int:
        """All breaches beyond the tolerance, listed or not."""
        if self.breaches.totals:
            return self.breaches.totals.count + len(self._scattered)
        return int((self.breaches.excess_mw > TOLERANCE_MW).sum()) + len(self._scattered)

    @cached_property
    def violations(self) -> tuple[Violation, ...]:
        """The largest breaches beyond the tolerance, worst first."""
        beyond = np.flatnonzero(self.breaches.excess_mw > TOLERANCE_MW)
        return tuple(self._largest(self.listed, np.append(beyond, self._scattered)))

    @cached_property
    def worst(self) -> Violation | None:
        """The largest breach, even one within the tolerance."""
        return next(self.largest(1), None)

    def largest(self, count: int) -> Iterator[Violation]:
        """The largest breaches, worst first."""
        return self._largest(count, np.arange(len(self.breaches)))

    def _largest(self, count: int, places: Ints) -> Iterator[Violation]:
        found = self.breaches
        if 0 < count < len(places):
            excess = found.excess_mw[places]
            places = places[excess >= np.partition(excess, -count)[-count]]
        for place in places[np.argsort(-found.excess_mw[places], kind="stable")[:count]].tolist():
            kind, element = KINDS[found.kind[place]], int(found.element[place])
            outage = self.problem.outages[lost] if (lost := found.outage[place]) >= 0 else None
            amounts = float(found.excess_mw[place]), float(found.cost[place])
            yield Violation(kind, amounts[0], outage, element, amounts[1], self.note(kind, element))

    def note(self, kind: Kind, element: int) -> str:
        """What `Violation.note` holds for a breach."""
        if kind == "interface" and self.base.interfaces:
            return str(self.base.interfaces.names[element])
        if kind == "balance" and self.base.shortfall_penalty:
            island = self.problem.topology.island[element] if element >= 0 else 0
            return "unserved load" if self.imbalance_mw[island] > 0 else "surplus"
        return ""

    @property
    def _scattered(self) -> Ints:
        """The sheds that are each within the tolerance, if together they are beyond it.

        The tolerance is for all of them, as it is for an imbalance. Or a large grid could shed tens
        of MW, a little at each bus, and be called secure.
        """
        if self.base.case.shed_price is None:
            return _NO_PLACES
        found = self.breaches
        slight = (found.kind == KINDS.index("shed")) & (found.excess_mw <= TOLERANCE_MW)
        return np.flatnonzero(slight & (found.excess_mw[slight].sum() > TOLERANCE_MW))

    @cached_property
    def _totals(self) -> dict[Kind, float]:
        """The MW of each kind of breach."""
        found, totals = self.breaches, self.breaches.totals
        sums = totals.mw if totals else np.bincount(found.kind, found.excess_mw, len(KINDS))
        return dict(zip(KINDS, sums.tolist(), strict=True))

    def _excess(self, kinds: Bools) -> Floats:
        return self.breaches.excess_mw[kinds[self.breaches.kind]]


def prices_of(problem: Problem) -> Floats:
    """$/MW for each of KINDS, and 0 for a hard limit."""
    prices: dict[Kind, float | None] = {
        "balance": problem.shortfall_penalty,
        "response": problem.response_price,
        "shed": problem.case.shed_price,
    }
    others = [prices.get(kind) or 0.0 for kind in KINDS]
    return np.where(OVERLOAD, problem.overload_penalty or 0.0, others)
