"""Users' tables of loads and of dispatches."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from grid import capacity
from grid.arrays import Bools, Floats
from grid.case import Grid
from grid.elements import locate, spread
from grid.errors import notify
from grid.tables import Table, read_table
from grid.tables.instances import Instances, Readings, read_instances
from grid.tables.names import element_numbers, key_column, names_element, word
from grid.tables.table import Expected
from grid.wording import counted, listing

_LOADS = Expected(
    "loads",
    lambda name: names_element(name, "bus") or names_element(name, "gen"),
    "a column for each bus (12 or bus_12), or the columns bus and mw",
)
_DISPATCH = Expected(
    "dispatch",
    _LOADS.is_column,
    "a column for each row of the gen table (3 or gen_3), or the columns gen and mw",
)
_LOAD_NAMES = ("mw", "load", "pd", "p", "demand", "value")
_OUTPUT_NAMES = ("mw", "dispatch", "pg", "p", "output", "value")
_PLAUSIBLE_TOTAL = (0.1, 5.0)  # as a multiple of the case's own


@dataclass(frozen=True, eq=False)
class LoadsTable:
    """Instances in file order. Ids are as given: text, numbers or timestamps."""

    ids: list[Any] | None
    id_name: str | None
    loads_mw: Floats  # (instances, buses)
    dispatch_mw: Floats | None = None  # (instances, units); a row of NaN where there is none


@dataclass(frozen=True, eq=False)
class DispatchTable:
    """Dispatches in file order, with their loads if the table has those too."""

    ids: list[Any] | None
    id_name: str | None
    dispatch_mw: Floats  # (instances, units); a row of NaN where a solve found none
    loads_mw: Floats | None = None


def read_loads(path: Path, case: Grid) -> LoadsTable:
    """Read loads in MW, and the dispatches beside them if there are `gen_<row>` columns."""
    table = read_table(path, _LOADS)
    read = read_instances(table, "bus", _LOAD_NAMES)
    if "bus" not in read.readings:
        raise table.fault(f"there are no loads; expected {_LOADS.description}")
    loads, dispatch = _loads(case, read), None
    if "gen" in read.readings:
        dispatch = _dispatch(case, read, may_lack=np.ones(len(loads), dtype=bool))
    return LoadsTable(read.ids, read.id_name, loads, dispatch)


def read_dispatch(path: Path, case: Grid) -> DispatchTable:
    """Read dispatches in MW, such as those that `scopf solve --out` writes."""
    table = read_table(path, _DISPATCH)
    read = read_instances(table, "gen", _OUTPUT_NAMES)
    if "gen" not in read.readings:
        raise table.fault(f"there is no dispatch; expected {_DISPATCH.description}")
    dispatch = _dispatch(case, read, may_lack=_unsolved(table, read.readings["gen"]))
    _require_same_buses(table, case)
    loads = _loads(case, read) if "bus" in read.readings else None
    return DispatchTable(read.ids, read.id_name, dispatch, loads)


def _loads(case: Grid, read: Instances) -> Floats:
    readings = read.readings["bus"]
    table, places = readings.table, locate(case, readings)
    cells = len(readings.values) * case.buses
    capacity.require_within(table.source, "instances times buses", cells, capacity.TABLE_CELLS)
    absent = np.setdiff1d(case.bus_ids[case.load_mw != 0], readings.numbers)
    if len(absent):
        raise table.fault(
            f"no load is given for {counted(len(absent), 'bus', 'buses')} with load in "
            f"{case.name}: {listing(absent)}; give 0 where there is none"
        )
    readings.require(places >= 0, read.ids)
    loads = spread(readings, places, case.buses)
    if notice := units_notice(case, loads):
        notify(f"{table.source}: {notice}")
    return loads


def units_notice(case: Grid, loads_mw: Floats) -> str | None:
    """A warning for loads (instances, buses) so far from the case's that they may not be MW."""
    usual, totals = np.abs(case.load_mw).sum(), np.abs(loads_mw).sum(axis=1)
    far = (totals < _PLAUSIBLE_TOTAL[0] * usual) | (totals > _PLAUSIBLE_TOTAL[1] * usual)
    if not usual or not far.any():
        return None
    first = int(far.argmax())
    unit = "kW" if totals[first] > usual else "per unit or GW"
    others = f" (and {far.sum() - 1:,} more are as far off)" if far.sum() > 1 else ""
    return (
        f"instance {first + 1} totals {loads_mw[first].sum():,.6g} MW against "
        f"{case.load_mw.sum():,.6g} MW in {case.name}{others}; loads are read as MW, "
        f"so check that these are not in {unit}"
    )


def _dispatch(case: Grid, read: Instances, may_lack: Bools) -> Floats:
    readings = read.readings["gen"]
    table, places = readings.table, locate(case, readings)
    absent = np.setdiff1d(case.gen_rows, readings.numbers)
    if len(absent):
        raise table.fault(
            f"no output is given for {counted(len(absent), 'generator')} in service in "
            f"{case.name}: {listing(absent)}"
        )
    lacking = may_lack & np.isnan(readings.values[:, places >= 0]).all(axis=1)
    readings.require(~lacking[:, None] & (places >= 0), read.ids)
    dispatch = spread(readings, places, case.units)
    dispatch[lacking] = np.nan
    return dispatch


def _unsolved(table: Table, readings: Readings) -> Bools:
    """The rows of a results table whose status explains why they have no dispatch."""
    names = [word(name) for name in table.header]
    if "status" not in names or readings.rows is not None:
        return np.zeros(len(readings.values), dtype=bool)
    statuses = table.columns[names.index("status")].tolist()
    return np.array([status in ("infeasible", "unknown") for status in statuses])


def _require_same_buses(table: Table, case: Grid) -> None:
    """Where a long table gives each generator's bus, it shows whether the rows are the case's."""
    gen_column, bus_column = key_column(table, "gen"), key_column(table, "bus")
    if gen_column is None or bus_column is None:
        return
    rows, given = (
        element_numbers(table, gen_column, "gen"),
        element_numbers(table, bus_column, "bus"),
    )
    actual = case.to_gen_table(case.bus_ids[case.gen_bus].astype(float))[rows - 1]
    if (wrong := np.isin(rows, case.gen_rows) & (actual != given)).any():
        row = int(wrong.argmax())
        cause = f"generator {rows[row]} is at bus {actual[row]:.0f}, not {given[row]}"
        raise table.fault(cause, row, bus_column)
