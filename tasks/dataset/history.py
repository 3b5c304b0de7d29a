"""A user's table of past loads, as the source of a dataset."""

import io
from datetime import date, datetime
from pathlib import Path
from typing import Any

import numpy as np

from grid.arrays import Floats, Ints
from grid.atomic import atomic_path
from grid.errors import notify


def save_inputs(path: Path, loads_mw: Floats, dispatch_mw: Floats | None) -> None:
    """Store one shard's rows, so that its worker need not read the whole table."""
    given = np.empty((len(loads_mw), 0)) if dispatch_mw is None else dispatch_mw
    buffer = io.BytesIO()
    np.savez(buffer, loads_mw=loads_mw, dispatch_mw=given)
    with atomic_path(path) as scratch:
        scratch.write_bytes(buffer.getvalue())


def load_inputs(path: Path) -> tuple[Floats, Floats | None]:
    with np.load(path, allow_pickle=False) as file:
        loads, given = file["loads_mw"], file["dispatch_mw"]
    return loads, given if given.size else None


def time_order(path: Path, ids: list[Any] | None, count: int) -> Ints:
    """The table's rows from the earliest to the latest."""
    if ids is not None:
        for read in (_moment, float):
            try:
                times = [read(value) for value in ids]
                return np.array(sorted(range(count), key=times.__getitem__), dtype=np.int64)
            except (TypeError, ValueError):
                continue
        # 01.02.2025 may be in January or in February, so it is not ours to sort.
        notify(
            f"{path}: the ids are neither ISO 8601 times nor numbers, so the split by time takes "
            "the rows in the order of the file"
        )
    return np.arange(count)


def _moment(value: Any) -> date:
    return value if isinstance(value, date) else datetime.fromisoformat(str(value).strip())
