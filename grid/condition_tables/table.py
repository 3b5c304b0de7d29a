"""The instances that a user's tables share."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np

from grid.condition_tables.parts import Part
from grid.conditions import OF_UNITS, Conditions
from grid.coupling import Past, UnitRules
from grid.formats.tables.times.timeline import Timeline
from grid.held import NOT_SET, Held
from grid.inputs.costing import require_costs
from grid.loads import Loads
from grid.problem import Problem
from grid.support.arrays import Bools, Floats, Ints

_BLOCK_CELLS = 1_000_000


@dataclass(frozen=True, eq=False)
class ConditionTable:
    """Joined instances. Their conditions are made on demand, so a long table stays small."""

    problem: Problem  # with room for the units and branches that the tables switch on
    ids: list[Any] | None
    id_name: str | None
    left_out: dict[str, int]  # by table, the instances that not all the others have
    hours: Floats  # the length of each
    _timeline: Timeline | None = field(repr=False)
    _loads: Loads = field(repr=False)
    _load_rows: Ints = field(repr=False)
    _scale: float = field(repr=False)
    _parts: tuple[Part, ...] = field(repr=False)
    rules: UnitRules = field(repr=False)
    before: Past = field(repr=False)  # the first instance
    dispatch_mw: Floats | None = None  # (instances, units); a row of NaN where there is none
    held: Held = NOT_SET  # beside the dispatches
    dispatches_given: bool = False  # in a table of their own, and not just found beside the loads
    stored_mwh: Floats | None = None  # (instances, stores) beside the dispatches; NaN if not said
    coupled: bool = False  # something ties each instance to the one before it
    _off: Bools | None = field(default=None, repr=False)  # (instances, units), as dispatches say

    def __len__(self) -> int:
        return len(self._load_rows)

    @property
    def varies(self) -> tuple[str, ...]:
        """The fields of `Conditions` that are set."""
        fields = [part.field for part in self._parts] + ["commitment"] * (self._off is not None)
        return ("loads_mw", *dict.fromkeys(fields))

    @property
    def times(self) -> list[datetime] | None:
        """When the instances start, where the ids leave no doubt of it."""
        return None if self._timeline is None else self._timeline.datetimes()

    def require_costs(self) -> None:
        """Before any instance is solved for its least cost."""
        for _, conditions in () if self.problem.case.has_costs else self.blocks():
            require_costs(self.problem.case, conditions)

    def blocks(self) -> Iterator[tuple[slice, Conditions]]:
        """All instances, a few at a time."""
        case = self.problem.case
        step = 1 + _BLOCK_CELLS // max(case.buses, case.units, case.branches)
        for start in range(0, len(self), step):
            block = slice(start, start + step)
            yield block, self.take(block)

    def take(self, rows: int | slice | Ints | Sequence[int]) -> Conditions:
        """These instances, or a single one for an int."""
        if isinstance(rows, int | np.integer):
            return self.take([rows])[0]
        chosen = rows if isinstance(rows, slice) else np.asarray(rows, dtype=np.int64)
        case = self.problem.case
        loads = self._loads.at(self._load_rows[chosen]) * self._scale
        arrays = {
            name: np.full((len(loads), case.units if name in OF_UNITS else case.branches), np.nan)
            for name in self.varies[1:]
        }
        conditions = Conditions(loads, **arrays)
        for part in self._parts:
            arrays[part.field][:, part.places] = part.applied_to(conditions, chosen, case)
        if self._off is not None:  # what the tables settle was not the dispatch's to choose
            free = np.isnan(arrays["commitment"])
            if case.commit == "optimise" and conditions.pmin_mw is not None:
                free &= np.isnan(conditions.pmin_mw)
            arrays["commitment"][free & self._off[chosen]] = 0.0
        return conditions
