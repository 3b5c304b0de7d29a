"""Results as JSON, one object a line, and the dispatches in such a file."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from grid import capacity
from grid.case import Grid
from grid.errors import InputError
from grid.loads import DispatchTable
from grid.text import decode, physical_lines
from scopf.arguments import dispatch_array
from solvers.records import Record

JSON_SUFFIXES = (".jsonl", ".json")


def json_line(record: Record) -> str:
    return json.dumps(record, allow_nan=False)


def read_json_lines(path: Path, case: Grid) -> DispatchTable:
    """The dispatches that `--json` printed. Updates that `--stream` adds are passed over."""
    text = decode(path, capacity.read_bytes(path, capacity.TABLE_BYTES))[0]
    ids, dispatches = [], []
    for place, line in _objects(text):
        try:
            record = json.loads(line)
            given = record["dispatch_mw"]
            if record.get("final") is False:
                continue
            if given is None and record.get("status") in ("infeasible", "unknown"):
                dispatches.append(np.full(case.units, np.nan))
            else:
                dispatches.append(dispatch_array(case, given))
        except InputError as error:
            raise InputError(f"{path}, {place}: {error}") from error
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise InputError(
                f"{path}, {place}: expected a JSON object with dispatch_mw on each line, "
                "as --json prints"
            ) from error
        ids.append(record.get("id"))
        capacity.require_within(path, "numbers", len(ids) * case.units, capacity.TABLE_CELLS)
    if not dispatches:
        raise InputError(f"{path}: there is no dispatch in the file")
    if None in ids:
        return DispatchTable(None, None, np.array(dispatches))
    return DispatchTable(ids, "id", np.array(dispatches))


def _objects(text: str) -> Iterator[tuple[str, str]]:
    """Each object's place and text: one a line, or as a JSON tool has since rearranged them."""
    whole = None
    with suppress(ValueError, RecursionError):
        whole = json.loads(text)
    if whole is None:
        lines = enumerate(physical_lines(text), 1)
        return ((f"line {number}", line) for number, line in lines if line.strip())
    items = enumerate(whole if isinstance(whole, list) else [whole], 1)
    return ((f"object {number}", json.dumps(item)) for number, item in items)
