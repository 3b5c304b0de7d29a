"""Users' tables of response limits and of outages."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from grid.arrays import Floats, Ints
from grid.case import Grid
from grid.elements import UNKNOWN, locate, not_in, positions
from grid.errors import notify
from grid.tables import Table, read_table
from grid.tables.instances import read_instances
from grid.tables.names import (
    KINDS,
    NOUNS,
    Kind,
    key_column,
    key_kind,
    label,
    names_element,
    only_column,
    word,
)
from grid.tables.table import Expected, is_blank
from grid.wording import listing, quoted

_KIND_NAMES, _ROW_NAMES = ("kind", "type"), ("row", "number", "index", "id")
_OUTAGE_NAMES = ("outage", "outages", "contingency", "element")
_LOSABLE: tuple[Kind, Kind] = ("gen", "branch")

_GAMMA = Expected(
    "gamma",
    lambda name: names_element(name, "gen"),
    "the columns gen and gamma, or one row with a column for each generator (3 or gen_3)",
)
_OUTAGES = Expected(
    "outages",
    lambda name: word(name) in _KIND_NAMES + _OUTAGE_NAMES or key_kind(name) in _LOSABLE,
    "the columns kind and row, or a column gen or branch of rows, or a column outage "
    "of names such as gen_3 and branch_7",
)


def read_gamma(path: Path, case: Grid, default: float) -> Floats:
    """γ for each unit. Generators that the table leaves out keep `default`."""
    table = read_table(path, _GAMMA)
    read = read_instances(table, "gen", ("gamma", "γ", "value"), unit="%")
    readings = read.readings.get("gen")
    if readings is None or len(read.readings) > 1 or len(readings.values) > 1:
        raise table.fault(f"each generator has one gamma; expected {_GAMMA.description}")
    places, given = locate(case, readings), readings.values[0]
    readings.require(np.append(case.units_on, False)[places])
    if (given < 0).any():
        raise readings.fault("has a negative gamma", int((given < 0).argmax()), 0)
    if (given > 1).any():
        cause = "has a gamma above 1; it is a fraction of Pmax, so write 0.05 or 5% for 5%"
        notify(str(readings.fault(cause, int((given > 1).argmax()), 0)))
    gamma = np.full(case.units, default, dtype=float)
    stated = (places >= 0) & ~np.isnan(given)
    gamma[places[stated]] = given[stated]
    return gamma


def read_outages(path: Path, case: Grid) -> tuple[Ints, Ints]:
    """The positions of the listed units and branches. Those out of service are left out."""
    table = read_table(path, _OUTAGES)
    listed: dict[Kind, dict[int, int]] = {kind: {} for kind in _LOSABLE}
    for row, kind, number in _entries(table):
        if number in listed[kind]:
            first = f"{table.row_word} {table.rows[listed[kind][number]]}"
            raise table.fault(f"{NOUNS[kind]} {number} is repeated: it is also on {first}", row)
        listed[kind][number] = row
    found = []
    for kind, rows in listed.items():
        numbers = np.array(list(rows), dtype=np.int64)
        places = positions(case, kind, numbers)
        for number in numbers[places == UNKNOWN].tolist():
            raise table.fault(f"{NOUNS[kind]} {number} {not_in(case, kind)}", rows[number])
        on = np.append(case.units_on if kind == "gen" else case.branches_on, False)
        if idle := [f"{NOUNS[kind]} {number}" for number in numbers[~on[places]]]:
            notify(f"{table.source}: already out of service, and left out: {listing(idle)}")
        found.append(places[places >= 0])
    return found[0], found[1]


def _entries(table: Table) -> Iterator[tuple[int, Kind, int]]:
    """Each outage in the table: its row there, its kind and its number."""

    def named(names: tuple[str, ...]) -> int | None:
        return only_column(table, [i for i, name in enumerate(table.header) if word(name) in names])

    keys = {kind: column for kind in _LOSABLE if (column := key_column(table, kind)) is not None}
    if keys:
        for row in range(len(table)):
            filled = {kind: i for kind, i in keys.items() if not is_blank(table.columns[i][row])}
            if not filled:
                raise table.fault("the row names no generator or branch", row)
            yield from (_entry(table, row, column, kind) for kind, column in filled.items())
        return
    kinds, column = named(_KIND_NAMES), named(_ROW_NAMES[:1])
    for names in (_ROW_NAMES[1:], _OUTAGE_NAMES) if kinds is not None else (_OUTAGE_NAMES,):
        column = named(names) if column is None else column
    if column is None:
        raise table.fault(f"expected {_OUTAGES.description}")
    for row in range(len(table)):
        stated = None
        if kinds is not None:
            cell = table.columns[kinds][row]
            stated = KINDS.get(word(str(cell)))
            if stated not in _LOSABLE:
                raise table.fault(f"{quoted(cell)} is not generator or branch", row, kinds)
        yield _entry(table, row, column, stated)


def _entry(table: Table, row: int, column: int, stated: Kind | None) -> tuple[int, Kind, int]:
    cell = table.columns[column][row]
    if is_blank(cell):
        raise table.fault("the cell is empty", row, column)
    named = label(str(cell))
    kind = stated or (named[0] if named else None)
    if not named or kind is None or kind == "bus" or named[0] not in (kind, None):
        wanted = f"a {NOUNS[stated]} row" if stated else "a name such as gen_3 or branch_7"
        raise table.fault(f"{quoted(cell)} is not {wanted}", row, column)
    return row, kind, named[1]
