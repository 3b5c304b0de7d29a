"""Write a table in the format that its file name asks for."""

import csv
import os
import re
from collections.abc import Iterable, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from grid.atomic import atomic_path
from grid.errors import InputError

SUFFIXES = (".csv", ".tsv", ".parquet", ".xlsx")

# What a spreadsheet would run when it opens a text file. A signed number is not among it.
_FORMULA = re.compile(r"'*+(?:[=@\t\r]|[-+](?![0-9.,]*+(?:[eE][-+]?[0-9]++)?%?$))")


def require_writable(path: Path, columns: int = 0, rows: int = 0) -> None:
    """Refuse a table that `write_table` could not write, before the work that fills it."""
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"{path}: the name must end in one of {', '.join(SUFFIXES)}")
    if suffix == ".xlsx":
        from grid.tables.workbook import MOST_COLUMNS, MOST_ROWS

        if columns > MOST_COLUMNS or rows >= MOST_ROWS:
            raise InputError(
                f"{path}: {rows:,} rows of {columns:,} columns do not fit on an Excel sheet; "
                "write .parquet or .csv"
            )
    require_place(path)


def require_place(path: Path) -> None:
    """Refuse a path where no file can be made."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: cannot write: it is a folder or a device, not a file")
        folder = next(parent for parent in path.absolute().parents if parent.exists())
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror}") from error
    if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"{path}: cannot write: {folder} is not a folder that you can write in")


def write_table(path: Path, columns: Mapping[str, Iterable[Any]]) -> None:
    """Write columns of equal length atomically. None and NaN become empty cells."""
    plain = {name: [_plain(value) for value in values] for name, values in columns.items()}
    require_writable(path, len(plain), max(map(len, plain.values()), default=0))
    rows = chain([list(plain)], zip(*plain.values(), strict=True))
    suffix = path.suffix.lower()
    with atomic_path(path) as scratch:
        if suffix == ".parquet":
            from grid.tables.parquet import write_parquet

            write_parquet(scratch, plain)
        elif suffix == ".xlsx":
            from grid.tables.workbook import write_workbook

            write_workbook(scratch, rows)
        else:
            with scratch.open("w", encoding="utf-8", newline="") as file:
                delimiter = "\t" if suffix == ".tsv" else ","
                writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
                writer.writerows(map(_guarded, row) for row in rows)


def _plain(value: object) -> object:
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]")
    value = value.item() if isinstance(value, np.generic) else value
    return None if value != value else value


def _guarded(value: object) -> object:
    """An apostrophe is the only way that a text file has to tell a spreadsheet 'this is text'."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def unguarded(text: str) -> str:
    """Text as it was before `write_table` put it into a CSV or TSV file."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
