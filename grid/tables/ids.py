"""Which of a table's other columns name its instances."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np

from grid.arrays import Ints
from grid.errors import notify
from grid.tables.names import NOUNS, Names, word
from grid.tables.table import Table, cell_text, is_blank
from grid.tables.times import as_times
from grid.tables.write import unguarded
from grid.wording import listing, quoted

RESULT_COLUMNS = (
    "status", "cost", "lower_bound", "gap", "max_violation_mw", "seconds", "overload_cost", "worst",
)  # fmt: skip
"""What scopf writes beside a dispatch, and passes over when it reads one."""

_RESULT = re.compile("|".join([*RESULT_COLUMNS, "price_[0-9]+"]))
_ID = re.compile(
    r"(?:id|time|timestamp|time_stamp|date|datetime|instance|snapshot|scenario|hour|period|"
    r"interval|step|year|month|day|minute)(?:_id|_utc)?"
)
_CALENDAR = ("year", "month", "day", "period", "interval", "hour", "minute")
_INDEX = re.compile(r"|unnamed_0|index|index_level_0")  # what pandas and R call row numbers
_MISSPELT = re.compile(r"(?:bus|gen|load|node|unit|pd|pg)?\D{0,2}[0-9].*|(?:bus|gen|load).*[0-9].*")
_NUMBER = re.compile(r"[-+$]?[0-9][0-9.,]*(?:e[-+]?[0-9]+)?|true|false|on|off", re.IGNORECASE)


def is_results_table(table: Table) -> bool:
    """Whether scopf wrote it."""
    return {"status", "cost"} <= set(map(word, table.header))


def read_ids(
    table: Table,
    used: Collection[int | None],
    distinct: Ints | None = None,
    only: Names | None = None,
    sparse: bool = False,
) -> tuple[list[Any] | None, str | None]:
    """Each row's id, and the name of its column.

    `distinct` holds a long table's elements, of which each instance of a `sparse` one may have
    others. With `only`, a column of numbers that is not the id is a misspelling of one of those.
    """
    spare = _spare_columns(table, used)
    index = [column for column, name in spare.items() if _INDEX.fullmatch(name)]
    for column in index:
        if not table.header[column] and column > min(i for i in used if i is not None):
            raise table.fault("the column has values but no name", column=column)
    named = [column for column in spare if column not in index]
    chosen = [column for column in named if _ID.fullmatch(spare[column])]
    if only is not None:
        _refuse_unknown(table, [i for i in named if i not in chosen], only, has_id=bool(chosen))
    for column, name in spare.items():
        if name.isascii() and _MISSPELT.fullmatch(name):
            raise table.fault("not a name such as 12, bus_12 or gen_3", column=column)
    if distinct is None or len(np.unique(distinct)) < len(distinct):
        chosen = chosen or named[:1] or index[:1]
    elif any(len(set(table.columns[column].tolist())) > 1 for column in chosen):
        chosen = [i for i in chosen if spare[i] != "id" or _names_instances(table, i, sparse)]
    if ignored := [quoted(table.header[column]) for column in named if column not in chosen]:
        notify(f"{table.source}: these columns are not used: {listing(ignored)}")
    if not chosen:
        return None, None
    if len(chosen) == 1:
        name = "id" if chosen[0] in index else unguarded(table.header[chosen[0]])
        return _id_cells(table, chosen[0]), name
    return _combined(table, {column: spare[column] for column in chosen})


def _names_instances(table: Table, column: int, sparse: bool) -> bool:
    """Where no element comes twice, a column `id` may just number the rows."""
    return sparse and not all(cell_text(cell).isdigit() for cell in table.columns[column].tolist())


def _spare_columns(table: Table, used: Collection[int | None]) -> dict[int, str]:
    """The names of the columns that hold something, and are neither elements nor results."""
    names = {column: word(name) for column, name in enumerate(table.header) if column not in used}
    if is_results_table(table):  # its id comes before its status
        status = [word(name) for name in table.header].index("status")
        names = {
            column: name
            for column, name in names.items()
            if column < status or _ID.fullmatch(name) or _INDEX.fullmatch(name)
        }
    return {
        column: name
        for column, name in names.items()
        if not _RESULT.fullmatch(name) and not all(map(is_blank, table.columns[column]))
    }


def _refuse_unknown(table: Table, columns: list[int], names: Names, has_id: bool) -> None:
    for column in columns:
        cells = [str(cell) for cell in table.columns[column].tolist() if not is_blank(cell)]
        if not all(map(_NUMBER.fullmatch, cells[:100])):
            continue
        suggestion = names.suggestion(table.header[column])
        counts_rows = len(set(cells)) == len(cells) > 1 and all(map(str.isdigit, cells))
        if has_id or column > 0 or suggestion or not counts_rows:
            cause = f"not the row or the name of a {NOUNS[names.kind]} in the case{suggestion}"
            raise table.fault(cause, column=column)


def _combined(table: Table, names: dict[int, str]) -> tuple[list[Any], str]:
    """Year, month, day and period make a time. Other columns are joined by spaces."""

    def joined(columns: list[int]) -> list[str]:
        parts = [_id_cells(table, column) for column in columns]
        return [" ".join(map(cell_text, cells)) for cells in zip(*parts, strict=True)]

    if set(_CALENDAR[:3]) <= set(names.values()) <= set(_CALENDAR):
        order = sorted(names, key=lambda column: _CALENDAR.index(names[column]))
        ids = joined(order)
        distinct = list(dict.fromkeys(ids))
        if times := as_times(distinct, names[order[-1]]):
            return list(map(dict(zip(distinct, times, strict=True)).get, ids)), "time"
    return joined(list(names)), " ".join(table.header[column] for column in names)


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
