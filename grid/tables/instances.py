"""Tables of instances: wide, with a column for each element, or long, with a row for each."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from grid import capacity
from grid.arrays import Bools, Floats, Ints
from grid.errors import InputError, notify
from grid.tables.names import NOUNS, Kind, element_numbers, key_column, label, only_column, word
from grid.tables.numbers import read_numbers, require_filled
from grid.tables.table import Table, is_blank
from grid.tables.write import unguarded
from grid.wording import listing, quoted

RESULT_COLUMNS = (
    "status", "cost", "lower_bound", "gap", "max_violation_mw", "seconds", "overload_cost", "worst",
)  # fmt: skip
"""What scopf writes beside a dispatch, and passes over when it reads one."""

_RESULT = re.compile("|".join([*RESULT_COLUMNS, "price_[0-9]+"]))
_ID = re.compile(
    r"(?:id|time|timestamp|time_stamp|date|datetime|instance|snapshot|scenario|hour|period|"
    r"interval|step|year|month|day)(?:_id|_utc)?"
)
_INDEX = re.compile(r"|unnamed_0|index|index_level_0")  # what pandas and R call row numbers
_MISSPELT = re.compile(r"(?:bus|gen|load|node|unit|pd|pg)?\D{0,2}[0-9].*|(?:bus|gen|load).*[0-9].*")
_SUMMARY = frozenset({"total", "sum", "average", "mean", "grand total"})


@dataclass(frozen=True, eq=False)
class Readings:
    """Numbers for some elements, in each instance of a table."""

    table: Table
    kind: Kind
    numbers: Ints  # (elements,) bus numbers or table rows
    values: Floats  # (instances, elements); NaN where the table has none
    columns: list[int]  # of each element
    rows: Ints | None = None  # in a long table, the row of each value, or -1

    def fault(self, cause: str, element: int, instance: int | None = None) -> InputError:
        """An error about one element's column, or about its cell in one instance."""
        row = instance
        if self.rows is not None:
            rows = self.rows[:, element]
            row = int(rows[(rows >= 0).argmax() if instance is None else instance])
        cause = f"{NOUNS[self.kind]} {self.numbers[element]} {cause}"
        return self.table.fault(cause, row, self.columns[element] if self.rows is None else None)

    def require(self, needed: Bools, ids: list[Any] | None = None) -> None:
        """Refuse a gap among the `needed` (instances, elements) values."""
        missing = np.isnan(self.values) & needed
        if self.rows is None:
            require_filled(self.table, self.columns, missing)
        elif missing.any():
            instance, element = np.argwhere(missing)[0].tolist()
            which = f" in instance {quoted(ids[instance])}" if ids else ""
            raise self.table.fault(f"{NOUNS[self.kind]} {self.numbers[element]} has no row{which}")


@dataclass(frozen=True, eq=False)
class Instances:
    """A table's instances, with readings for each kind of element that it has."""

    ids: list[Any] | None
    id_name: str | None
    readings: dict[Kind, Readings]


def read_instances(
    table: Table, kind: Kind, value_names: Collection[str], unit: str = "MW"
) -> Instances:
    """Read a table about `kind`. In the long layout, its values are under one of `value_names`."""
    key = key_column(table, kind)
    labelled = {i: named for i, name in enumerate(table.header) if (named := label(name))}
    if key is None:
        return _wide(table, kind, labelled, unit) if labelled else Instances(None, None, {})
    names = [word(name) for name in table.header]
    value = only_column(
        table, [i for i, name in enumerate(names) if name.removesuffix("_mw") in value_names]
    )
    if value is None:
        raise table.fault(
            f"beside {quoted(table.header[key])} there must be a column of values named one of "
            f"{listing(value_names)}; or give each {NOUNS[kind]} a column and each instance a row"
        )
    return _long(table, kind, key, value, unit)


def _wide(
    table: Table, kind: Kind, labelled: dict[int, tuple[Kind | None, int]], unit: str
) -> Instances:
    # Bare numbers are the table's own kind, unless that kind is spelt out beside them.
    bare = "bus" if any(named == "gen" for named, _ in labelled.values()) else kind
    found: dict[Kind, dict[int, int]] = {}
    for column, (named, number) in labelled.items():
        if named == "branch":
            raise table.fault("a branch has no place in this table", column=column)
        elements = found.setdefault(named or bare, {})
        if number in elements:
            raise table.fault(
                f"{NOUNS[named or bare]} {number} is repeated: it is also column "
                f"{elements[number] + 1}",
                column=column,
            )
        elements[number] = column
    ids, id_name = _ids(table, labelled)
    for row, given in enumerate(ids or ()):
        if isinstance(given, str) and (given == id_name or given.lower() in _SUMMARY):
            raise table.fault(f"{quoted(given)} starts a header or a summary; delete the row", row)
    values = read_numbers(table, [i for group in found.values() for i in group.values()], unit)
    readings, start = {}, 0
    for named, elements in found.items():
        numbers, part = np.array(list(elements)), values[:, start : start + len(elements)]
        readings[named] = Readings(table, named, numbers, part, list(elements.values()))
        start += len(elements)
    return Instances(ids, id_name, readings)


def _long(table: Table, kind: Kind, key: int, value: int, unit: str) -> Instances:
    given = element_numbers(table, key, kind)
    amounts = read_numbers(table, [value], unit)
    require_filled(table, [value], np.isnan(amounts))
    used = {key, value, key_column(table, "bus")}
    row_ids, id_name = _ids(table, used, distinct=given)
    places: dict[Any, int] = {}
    instance = np.zeros(len(table), dtype=np.int64)
    if row_ids:
        instance[:] = [places.setdefault(name, len(places)) for name in row_ids]
    numbers, element = np.unique(given, return_inverse=True)
    shape = (max(len(places), 1), len(numbers))
    cells = shape[0] * shape[1]
    capacity.require_within(table.source, "instances times elements", cells, capacity.TABLE_CELLS)
    rows = np.full(shape, -1)
    filled, firsts = np.unique(instance * len(numbers) + element, return_index=True)
    rows.flat[filled] = firsts
    if (repeated := rows[instance, element] != np.arange(len(table))).any():
        row = int(repeated.argmax())
        first = f"{table.row_word} {table.rows[rows[instance[row], element[row]]]}"
        raise table.fault(f"{NOUNS[kind]} {given[row]} is repeated: it is also on {first}", row)
    values = np.where(rows >= 0, amounts[rows, 0], np.nan)
    readings = Readings(table, kind, numbers, values, [value] * len(numbers), rows)
    return Instances(list(places) or None, id_name, {kind: readings})


def _ids(
    table: Table, used: Collection[int | None], distinct: Ints | None = None
) -> tuple[list[Any] | None, str | None]:
    """Each row's id, and the name of its column. `distinct` holds a long table's elements."""
    spare = {
        column: word(name)
        for column, name in enumerate(table.header)
        if column not in used
        and not _RESULT.fullmatch(word(name))
        and not all(map(is_blank, table.columns[column]))
    }
    for column, name in spare.items():
        if name.isascii() and _MISSPELT.fullmatch(name):
            raise table.fault("not a name such as 12, bus_12 or gen_3", column=column)
    index = [column for column, name in spare.items() if _INDEX.fullmatch(name)]
    for column in index:
        if not table.header[column] and column > min(i for i in used if i is not None):
            raise table.fault("the column has values but no name", column=column)
    named = [column for column in spare if column not in index]
    chosen = [column for column in named if _ID.fullmatch(spare[column])]
    if distinct is None or len(np.unique(distinct)) < len(distinct):
        chosen = chosen or named[:1] or index[:1]
    elif any(len(set(table.columns[column].tolist())) > 1 for column in chosen):
        chosen = [column for column in chosen if spare[column] != "id"]  # it numbers the rows
    if ignored := [quoted(table.header[column]) for column in named if column not in chosen]:
        notify(f"{table.source}: these columns are not used: {listing(ignored)}")
    if not chosen:
        return None, None
    parts = [_id_cells(table, column) for column in chosen]
    if len(parts) == 1:
        return parts[0], "id" if chosen[0] in index else unguarded(table.header[chosen[0]])
    ids = [" ".join(map(str, cells)) for cells in zip(*parts, strict=True)]
    return ids, " ".join(table.header[column] for column in chosen)


def _id_cells(table: Table, column: int) -> list[Any]:
    cells: list[Any] = table.columns[column].tolist()
    for row, cell in enumerate(cells):
        if is_blank(cell):
            raise table.fault("the id is empty", row, column)
    if table.assumed_code_page and (odd := next((c for c in cells if not c.isascii()), None)):
        notify(
            f"{table.source}: the file is not Unicode, so ids such as {quoted(odd)} are read as "
            "Windows-1252; if they look wrong, save it as UTF-8"
        )
    return [unguarded(cell) for cell in cells] if table.delimiter else cells
