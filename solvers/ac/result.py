"""What an answer keeps of the AC check and of the turns. It holds no grid."""

from dataclasses import dataclass, replace

import numpy as np

from grid.ac.findings import AcFindings
from grid.conditions import Conditions
from grid.support.arrays import Floats
from solvers.margins import Margins

_WORST_FEW = 10


@dataclass(frozen=True, eq=False)
class Lessons:
    """What the DC model is told, so that its next dispatch fares better in AC."""

    losses_mw: Floats  # (buses,)
    margins: Margins


@dataclass(frozen=True, eq=False)
class AcResult:
    """The last three are set where the dispatch was optimised."""

    findings: AcFindings
    dispatched_mw: Floats  # (buses,) the losses that the DC check took as load
    short: bool  # of MW: for the load, the losses or the response, in either check
    dc_cost: float | None = None  # of the dispatch that is secure in DC alone
    turns: int | None = None  # solves after that one
    lessons: Lessons | None = None  # for the next instance to start from

    def as_checked(self, conditions: Conditions) -> Conditions:
        """The instance as the DC check saw it."""
        return replace(conditions, loads_mw=conditions.loads_mw + self.dispatched_mw)

    def kept(self, flows: bool, every_breach: bool) -> "AcResult":
        """Without the bulky parts that nobody asked for."""
        found = self.findings
        if every_breach:
            return self
        places = np.arange(len(found.breaches))
        few = (places < _WORST_FEW) | (abs(places - found.breach_count) < _WORST_FEW)
        profile = found.profile if flows else None
        return replace(
            self, findings=replace(found, breaches=found.breaches[places[few]], profile=profile)
        )
