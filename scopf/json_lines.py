"""Results as JSON, one object a line, and the dispatches in such a file."""

import json
from pathlib import Path

import numpy as np

from grid import capacity
from grid.case import Case
from grid.errors import InputError
from grid.loads import DispatchTable
from grid.text import decode, physical_lines
from scopf.arguments import dispatch_array
from solvers.records import Record

JSON_SUFFIXES = (".jsonl", ".json")


def json_line(record: Record) -> str:
    return json.dumps(record, allow_nan=False)


def read_json_lines(path: Path, case: Case) -> DispatchTable:
    """The dispatches that `--json` printed. Updates that `--stream` adds are passed over."""
    text = decode(path, capacity.read_bytes(path, capacity.TABLE_BYTES))[0]
    ids, dispatches = [], []
    for number, line in enumerate(physical_lines(text), 1):
        if not line.strip():
            continue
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
            raise InputError(f"{path}, line {number}: {error}") from error
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise InputError(
                f"{path}, line {number}: expected a JSON object with dispatch_mw on each line, "
                "as --json prints"
            ) from error
        ids.append(record.get("id"))
        capacity.require_within(path, "numbers", len(ids) * case.units, capacity.TABLE_CELLS)
    if not dispatches:
        raise InputError(f"{path}: there is no dispatch in the file")
    if None in ids:
        return DispatchTable(None, None, np.array(dispatches))
    return DispatchTable(ids, "id", np.array(dispatches))
