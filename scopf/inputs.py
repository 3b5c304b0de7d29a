"""The instances that a command's options describe."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from grid.arrays import Floats
from grid.case import Grid
from grid.errors import InputError, notify
from grid.loads import DispatchTable, read_dispatch, read_loads
from grid.wording import counted, quoted
from scopf.arguments import scaled
from scopf.json_lines import JSON_SUFFIXES, read_json_lines


@dataclass(frozen=True, eq=False)
class Instances:
    """Ids, which are None where the user gave none, and loads (instances, buses)."""

    ids: list[Any]
    id_name: str | None
    loads_mw: Floats


def instances(case: Grid, loads_file: Path | None, scale: float) -> Instances:
    """The rows of the loads file, or else the case's own loads, times `scale`."""
    if loads_file is None:
        return Instances([None], None, scaled(case.load_mw[None], scale, "--scale"))
    table = read_loads(loads_file, case)
    ids = table.ids or [None] * len(table.loads_mw)
    return Instances(ids, table.id_name, scaled(table.loads_mw, scale, "--scale"))


def instances_to_check(
    case: Grid, dispatch_file: Path, loads_file: Path | None, scale: float
) -> tuple[Instances, Floats]:
    """Each dispatch (instances, units) of the file, with the loads that it was meant for."""
    is_json = dispatch_file.suffix.lower() in JSON_SUFFIXES
    table = (read_json_lines if is_json else read_dispatch)(dispatch_file, case)
    count = len(table.dispatch_mw)
    ids = table.ids or [None] * count
    if loads_file is None and table.loads_mw is not None:
        loads = scaled(table.loads_mw, scale, "--scale")
        return Instances(ids, table.id_name, loads), table.dispatch_mw
    given = instances(case, loads_file, scale)
    if table.loads_mw is not None and loads_file != dispatch_file:
        notify(f"{dispatch_file}: its loads are not used, because --loads is given")
    if len(given.ids) == 1 and not (table.ids and given.id_name and count == 1):
        loads = np.broadcast_to(given.loads_mw, (count, case.buses))
    elif table.ids and given.id_name:
        loads = given.loads_mw[_rows_by_id(table, given, f"{dispatch_file} and {loads_file}")]
    elif count == len(given.ids):
        loads = given.loads_mw
    else:
        raise InputError(
            f"{dispatch_file} has {counted(count, 'dispatch', 'dispatches')} and {loads_file} has "
            f"{counted(len(given.ids), 'instance')}; without ids in both, they pair row by row"
        )
    if not table.ids and count == len(given.ids):
        return given, table.dispatch_mw
    return Instances(ids, table.id_name, loads), table.dispatch_mw


def _rows_by_id(table: DispatchTable, given: Instances, files: str) -> list[int]:
    wanted, known = ([_comparable(id) for id in ids or ()] for ids in (table.ids, given.ids))
    if wanted == known:  # ids may repeat, as local times do when the clocks go back
        return list(range(len(known)))
    rows: dict[object, list[int]] = {}
    for row, key in enumerate(known):
        rows.setdefault(key, []).append(row)
    for id, key in zip(table.ids or (), wanted, strict=True):
        if len(found := rows.get(key, [])) != 1:
            raise InputError(
                f"{files} do not pair up: the dispatch {quoted(id)} has "
                f"{counted(len(found), 'row')} of loads"
            )
    return [rows[key][0] for key in wanted]


def _comparable(id: object) -> object:
    """The same id is a number or a timestamp in one format, and text in another."""
    text = str(int(id) if isinstance(id, float) and id.is_integer() else id)
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    return text
