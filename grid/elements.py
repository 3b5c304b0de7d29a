"""From the bus numbers and table rows in a user's table to positions in a case's arrays."""

import numpy as np

from grid.arrays import Floats, Ints
from grid.case import Grid
from grid.tables.instances import Readings
from grid.tables.names import Kind

OUT_OF_SERVICE, UNKNOWN = -1, -2


def positions(case: Grid, kind: Kind, numbers: Ints) -> Ints:
    """Each element's position, or OUT_OF_SERVICE, or UNKNOWN."""
    known = {"bus": case.bus_ids, "gen": case.gen_rows, "branch": case.branch_rows}[kind]
    if kind == "bus":
        in_file = np.isin(numbers, case.dead_bus_ids)
    else:
        in_file = (numbers >= 1) & (numbers <= _table_rows(case, kind))
    absent = np.where(in_file, OUT_OF_SERVICE, UNKNOWN)
    if not len(known):
        return absent
    order = np.argsort(known)
    found = order[np.searchsorted(known[order], numbers).clip(max=len(known) - 1)]
    return np.where(known[found] == numbers, found, absent)


def not_in(case: Grid, kind: Kind) -> str:
    """The end of a sentence about an unknown element."""
    if kind == "bus":
        return f"is not in {case.name}; is the table for another grid?"
    return f"is not in {case.name}, whose {kind} table has rows 1 to {_table_rows(case, kind)}"


def locate(case: Grid, readings: Readings) -> Ints:
    """The position of each element that was read, refusing those that the case lacks."""
    places = positions(case, readings.kind, readings.numbers)
    if (places == UNKNOWN).any():
        raise readings.fault(not_in(case, readings.kind), int((places == UNKNOWN).argmax()))
    return places


def spread(readings: Readings, places: Ints, length: int) -> Floats:
    """(instances, length) of MW, 0 where there is no reading. One out of service must be 0."""
    values = np.nan_to_num(readings.values)
    if (stray := (values != 0) & (places < 0)).any():
        instance, element = np.argwhere(stray)[0].tolist()
        cause = f"is out of service, yet has {values[instance, element]:g} MW"
        raise readings.fault(cause, element, instance)
    spread = np.zeros((len(values), length))
    spread[:, places[places >= 0]] = values[:, places >= 0]
    return spread


def _table_rows(case: Grid, kind: Kind) -> int:
    return case.gen_table_rows if kind == "gen" else case.branch_table_rows
