"""What a column's name, or a cell that names a bus, generator or branch, means."""

import re
import unicodedata
from typing import Literal

import numpy as np

from grid.arrays import Ints
from grid.tables.table import Table, is_blank
from grid.wording import quoted

Kind = Literal["bus", "gen", "branch"]

KINDS: dict[str, Kind] = {
    "bus": "bus", "node": "bus", "gen": "gen", "generator": "gen", "unit": "gen",
    "branch": "branch", "line": "branch", "transformer": "branch",
}  # fmt: skip
NOUNS: dict[Kind, str] = {"bus": "bus", "gen": "generator", "branch": "branch"}

_LABEL = re.compile(
    rf"({'|'.join(KINDS)})?[ _#-]*+([0-9]{{1,16}})(?:\.0+)?(?:[ _]*+[(\[]?mw[)\]]?)?"
)
_EXPONENT = re.compile(r"[0-9](?:\.[0-9]+)?e\+0[0-9]")
_KEY = re.compile(rf"({'|'.join(KINDS)})(?:e?s|_?(?:i|id|no|nr|num|number|row))?")


def word(name: str) -> str:
    """'Load (MW)' as 'load_mw'."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", name).lower()).strip("_")


def label(text: str) -> tuple[Kind | None, int] | None:
    """'Bus 12' as ('bus', 12), and '12' as (None, 12)."""
    text = unicodedata.normalize("NFKC", text).lower().strip("\u200b\ufeff' ")
    if _EXPONENT.fullmatch(text) and float(text).is_integer():  # as numpy.savetxt writes it
        return None, int(float(text))
    match = _LABEL.fullmatch(text)
    if not match or not text[0].isalnum():
        return None
    return KINDS.get(match[1]), int(match[2])


def key_kind(name: str) -> Kind | None:
    """What a column named 'bus', 'Generator' or 'branch_row' lists."""
    match = _KEY.fullmatch(word(name))
    return KINDS[match[1]] if match else None


def names_element(name: str, kind: Kind) -> bool:
    """Whether a column lists elements of this kind, or is the column of one of them."""
    named = label(name)
    return named[0] in (kind, None) if named else key_kind(name) == kind


def only_column(table: Table, columns: list[int]) -> int | None:
    """The one column with a role, or None. Two are ambiguous."""
    if len(columns) > 1:
        first = quoted(table.header[columns[0]])
        raise table.fault(f"says the same as column {first}; keep one", column=columns[1])
    return columns[0] if columns else None


def key_column(table: Table, kind: Kind) -> int | None:
    return only_column(table, [i for i, name in enumerate(table.header) if key_kind(name) == kind])


def element_numbers(table: Table, column: int, kind: Kind, *, blanks: bool = False) -> Ints:
    """The bus number or table row in each cell of a column; -1 for a blank, where allowed."""
    known: dict[object, int] = {}
    numbers = np.empty(len(table), dtype=np.int64)
    for row, cell in enumerate(table.columns[column].tolist()):
        if is_blank(cell):
            if not blanks:
                raise table.fault("the cell is empty", row, column)
            numbers[row] = -1
            continue
        if cell not in known:
            named = label(str(cell))
            if not named or named[0] not in (kind, None):
                raise table.fault(f"{quoted(cell)} is not a {NOUNS[kind]} number", row, column)
            known[cell] = named[1]
        numbers[row] = known[cell]
    return numbers
