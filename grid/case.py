"""A grid as its case file describes it, reduced to what is in service."""

from dataclasses import dataclass, field

import numpy as np

from grid.arrays import Floats, Ints
from grid.costs import Costs


@dataclass(frozen=True, eq=False)
class Grid:
    """One connected grid, in MW and $/h.

    Arrays run over the in-service buses, units and branches, in file order. `gen_bus`, `from_bus`,
    `to_bus` and `reference_bus` are positions in the bus arrays. `bus_ids`, `gen_rows` and
    `branch_rows` lead back to the file's bus numbers and 1-based rows, which is all a user sees.
    """

    name: str
    base_mva: float

    bus_ids: Ints
    reference_bus: int
    load_mw: Floats  # Pd: what scales, samplers and loads files replace
    fixed_load_mw: Floats  # Gs, and DC lines at their scheduled flow

    gen_table_rows: int  # rows of the file's gen table, those out of service included
    gen_rows: Ints
    gen_bus: Ints
    pmin_mw: Floats  # may be -inf
    pmax_mw: Floats  # may be inf
    costs: Costs

    branch_table_rows: int
    branch_rows: Ints
    from_bus: Ints
    to_bus: Ints
    resistance: Floats  # per unit
    reactance: Floats  # per unit
    tap: Floats  # 1 where the file has 0
    shift_deg: Floats
    ratings_mw: Floats  # (branches, 3): rateA, rateB, rateC; inf where the file has 0
    angle_limits_deg: Floats  # (branches, 2): lowest and highest; -inf and inf where there is none

    # Buses of the file that are left out, so that a loads table may still name them.
    dead_bus_ids: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))

    @property
    def buses(self) -> int:
        return len(self.bus_ids)

    @property
    def units(self) -> int:
        return len(self.gen_rows)

    @property
    def branches(self) -> int:
        return len(self.branch_rows)

    def to_gen_table(self, dispatch_mw: Floats) -> Floats:
        """Spread (..., units) over the rows of the file's gen table, 0 where out of service."""
        table = np.zeros((*dispatch_mw.shape[:-1], self.gen_table_rows))
        table[..., self.gen_rows - 1] = dispatch_mw
        return table

    def unit_name(self, unit: int) -> str:
        return f"generator {self.gen_rows[unit]} (bus {self.bus_ids[self.gen_bus[unit]]})"

    def branch_name(self, branch: int) -> str:
        start, end = self.bus_ids[self.from_bus[branch]], self.bus_ids[self.to_bus[branch]]
        return f"branch {self.branch_rows[branch]} (bus {start} to {end})"


Case = Grid  # the name under which callers of `Network` may have imported it
