"""What each table of units or branches does to the conditions, and in which order."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import get_args

import numpy as np

from grid.case import Grid
from grid.conditions import OF_UNITS, Conditions
from grid.inputs.element_tables import TOGETHER, Effect, ElementTable
from grid.inputs.elements import positions
from grid.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Part:
    """One table's share of a field of `Conditions`."""

    field: str
    values: Floats  # (instances in use, elements)
    rows: Ints  # of each joined instance
    places: Ints  # of each element, in the grid's arrays
    effect: Effect

    def applied_to(self, so_far: Conditions, chosen: slice | Ints, case: Grid) -> Floats:
        """(instances, elements): the field's values, after those that earlier parts have set."""
        own = self.values[self.rows[chosen]]
        if self.effect == "sets" and case.series is None:
            return own
        earlier = getattr(so_far, self.field)[:, self.places]
        if self.effect == "takes off":
            whole = np.where(np.isnan(earlier), case.pmax_mw[self.places], earlier)
            own = np.maximum(whole - own, 0.0)
        elif self.effect in TOGETHER:
            own = TOGETHER[self.effect](own, earlier)
        if (
            self.field == "pmax_mw" and self.effect != "sets"
        ):  # a derate brings no unit into service
            own = np.where(so_far.units_on(case)[:, self.places], own, np.nan)
        return np.where(np.isnan(own), earlier, own)


def table_part(case: Grid, table: ElementTable, rows: Ints) -> Part:
    readings = table.readings
    places = positions(case, readings.kind, readings.numbers)
    kept, rows = np.unique(rows, return_inverse=True)
    values = readings.values[kept][:, places >= 0]
    return Part(table.field, values, rows, places[places >= 0], table.effect)


def own_parts(case: Grid, rows: Ints) -> Iterator[Part]:
    """The case's own series. They come first, so that the user's tables overrule them."""
    for one in case.series.varying if case.series else ():
        known = case.gen_rows if one.field in OF_UNITS else case.branch_rows
        places = np.searchsorted(known, one.rows)
        yield Part(one.field, one.values, rows * (len(one.values) > 1), places, "sets")


def turn(part: Part) -> tuple[bool, int]:
    """Spans act on what the other tables set, and a derate on the units that they leave on."""
    return part.effect != "sets" and part.field == "pmax_mw", get_args(Effect).index(part.effect)
