"""From a case file's tables to one connected grid of elements in service."""

from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from grid import capacity
from grid.arrays import Bools, Floats, Ints
from grid.case import Grid
from grid.errors import InputError, notify
from grid.matpower.gencost import read_costs
from grid.matpower.raw import LARGEST, RawTable
from grid.wording import listing

_REFERENCE, _ISOLATED = 3, 4


def build_case(path: Path, name: str, tables: dict[str, RawTable]) -> Grid:
    """Check the tables, and keep what is in service."""
    tables = {field: table for field, table in tables.items() if table.values.size}
    _require_tables(path, tables)
    bus, gen, branch = tables["bus"], tables["gen"], tables["branch"]
    ids = _bus_numbers(bus)
    kind = bus.column("BUS_TYPE")
    bus.refuse(~np.isin(kind, (1, 2, 3, 4)), kind, "BUS_TYPE is {}, not 1, 2, 3 or 4")
    live = kind != _ISOLATED
    load, shunt = bus.column("PD", live), bus.column("GS", live)

    running = gen.column("GEN_STATUS") > 0
    gen_bus = _positions(gen, "GEN_BUS", running, ids)
    _notice_isolated(path, ids, ~live & (np.nan_to_num(load) != 0), running & ~live[gen_bus])
    running &= live[gen_bus]
    if not running.any():
        raise InputError(f"{path}: no generator is in service")
    closed, start, end = _connections(branch, ids, live)
    dc_load = _dc_line_loads(tables.get("dcline"), ids, live)

    active = live & ((load != 0) | (dc_load != 0))
    active[gen_bus[running]] = True
    live = _energised(path, ids, start[closed], end[closed], active)
    closed &= live[start]
    if not closed.any():
        raise InputError(f"{path}: no branch is in service")
    position = np.cumsum(live) - 1
    references = np.flatnonzero(live & (kind == _REFERENCE))
    pmin, pmax = _output_limits(gen, running)
    tap = branch.column("TAP", closed)[closed]
    return Grid(
        name=name,
        base_mva=_base_mva(tables["baseMVA"]),
        bus_ids=ids[live],
        # Generation equals load, so the choice among several, or none, changes no flow.
        reference_bus=int(position[references[0] if len(references) else gen_bus[running][0]]),
        load_mw=load[live],
        fixed_load_mw=shunt[live] + dc_load[live],
        gen_table_rows=len(gen),
        gen_rows=np.flatnonzero(running) + 1,
        gen_bus=position[gen_bus[running]],
        pmin_mw=pmin,
        pmax_mw=pmax,
        costs=read_costs(tables["gencost"], running),
        branch_table_rows=len(branch),
        branch_rows=np.flatnonzero(closed) + 1,
        from_bus=position[start[closed]],
        to_bus=position[end[closed]],
        resistance=branch.column("BR_R", closed)[closed],
        reactance=branch.column("BR_X", closed)[closed],
        tap=np.where(tap == 0, 1.0, tap),
        shift_deg=branch.column("SHIFT", closed)[closed],
        ratings_mw=_ratings(branch, closed),
        angle_limits_deg=_angle_limits(branch)[closed],
        dead_bus_ids=ids[~live],
    )


def _require_tables(path: Path, tables: dict[str, RawTable]) -> None:
    if missing := [field for field in ("baseMVA", "bus", "gen", "branch") if field not in tables]:
        raise InputError(f"{path}: not a complete MATPOWER case: it has no {listing(missing)}")
    if "gencost" not in tables:
        raise InputError(
            f"{path}: generator costs are missing: the case has no gencost table, "
            "so there is nothing to minimise"
            + ("; pandapower exports one with to_mpc(..., mode='opf')" * (path.suffix == ".mat"))
        )
    capacity.require_within(path, "buses", len(tables["bus"]), capacity.BUSES)
    capacity.require_within(path, "generators", len(tables["gen"]), capacity.UNITS)
    capacity.require_within(path, "branches", len(tables["branch"]), capacity.BRANCHES)


def _base_mva(table: RawTable) -> float:
    if table.values.size != 1 or not 0 < table.values.item() <= LARGEST:
        line = "" if table.lines is None else f", line {table.lines[0]}"
        raise InputError(f"{table.path}{line}: baseMVA must be one positive number")
    return float(table.values.item())


def _bus_numbers(bus: RawTable) -> Ints:
    ids = bus.column("BUS_I")
    bus.refuse((ids < 0) | (ids != np.floor(ids)), ids, "{} is not a bus number")
    repeated = np.ones(len(ids), dtype=bool)
    repeated[np.unique(ids, return_index=True)[1]] = False
    bus.refuse(repeated, ids, "bus {} is listed twice")
    return ids.astype(np.int64)


def _positions(table: RawTable, column: str, used: Bools, ids: Ints) -> Ints:
    """Where each row's bus is in the bus table; arbitrary for rows that are not used."""
    numbers = table.column(column, used)
    order = np.argsort(ids)
    found = order[np.searchsorted(ids[order], numbers).clip(max=len(ids) - 1)]
    table.refuse(used & (ids[found] != numbers), numbers, "bus {} is not in the bus table")
    return found


def _connections(table: RawTable, ids: Ints, live: Bools) -> tuple[Bools, Ints, Ints]:
    """Which branches or DC lines are in service, and their two ends."""
    status = table.column("BR_STATUS")
    table.refuse((status != 0) & (status != 1), status, "BR_STATUS is {}, not 0 or 1")
    start, end = (_positions(table, column, status == 1, ids) for column in ("F_BUS", "T_BUS"))
    return (status == 1) & live[start] & live[end], start, end


def _notice_isolated(path: Path, ids: Ints, loaded: Bools, stranded: Bools) -> None:
    if loaded.any():
        notify(f"{path}: the load at isolated (type 4) buses is left out: {listing(ids[loaded])}")
    if stranded.any():
        rows = listing(np.flatnonzero(stranded) + 1)
        notify(f"{path}: generators at isolated (type 4) buses are left out: rows {rows}")


def _dc_line_loads(lines: RawTable | None, ids: Ints, live: Bools) -> Floats:
    loads = np.zeros(len(ids))
    if lines is None:
        return loads
    closed, start, end = _connections(lines, ids, live)
    sent, fixed_loss, loss_rate = (
        lines.column(column, closed)[closed] for column in ("PF", "LOSS0", "LOSS1")
    )
    np.add.at(loads, start[closed], sent)
    np.add.at(loads, end[closed], fixed_loss + loss_rate * sent - sent)
    if closed.any():
        flows = zip(ids[start[closed]], ids[end[closed]], sent, strict=True)
        schedule = listing([f"{mw:g} MW from bus {a} to {b}" for a, b, mw in flows])
        notify(f"{lines.path}: DC lines run at their scheduled flow: {schedule}")
    return loads


def _energised(path: Path, ids: Ints, start: Ints, end: Ints, active: Bools) -> Bools:
    """The buses of the one island that has load or generation."""
    graph = sparse.coo_array((np.ones(len(start)), (start, end)), shape=(len(ids), len(ids)))
    island = connected_components(graph, directed=False)[1]
    sizes = np.bincount(island)
    real = sorted(np.unique(island[active]).tolist(), key=lambda label: -sizes[label])
    if len(real) > 1:
        lines = [f"\n  buses {listing(ids[island == label])}" for label in real[:20]]
        raise InputError(
            f"{path}: the grid falls into {len(real)} islands with load or generation, and scopf "
            "solves one at a time; connect them, or give the others' buses type 4:"
            + "".join(lines)
            + (f"\n  and {len(real) - 20} more islands" if len(real) > 20 else "")
        )
    energised: Bools = island == real[0]
    return energised


def _output_limits(gen: RawTable, running: Bools) -> tuple[Floats, Floats]:
    pmin, pmax = (gen.column(column, running, infinite=True) for column in ("PMIN", "PMAX"))
    gen.refuse(running & ((pmin > pmax) | (pmin == np.inf)), pmin, "PMIN is {}, above PMAX")
    gen.refuse(running & (pmax == -np.inf), pmax, "PMAX is {}")
    return pmin[running], pmax[running]


def _ratings(branch: RawTable, closed: Bools) -> Floats:
    ratings = []
    for column in ("RATE_A", "RATE_B", "RATE_C"):
        rating = branch.column(column, closed, infinite=True)
        branch.refuse(closed & (rating < 0), rating, f"{column} is {{}}; 0 means no limit")
        ratings.append(np.where(rating == 0, np.inf, rating)[closed])
    return np.column_stack(ratings)


def _angle_limits(branch: RawTable) -> Floats:
    """As in MATPOWER, two zeros or a limit of 360 degrees mean none."""
    limits = np.tile([-np.inf, np.inf], (len(branch), 1))
    if branch.values.shape[1] < 13:
        return limits
    given = branch.values[:, 11:13]
    return np.where((np.abs(given) < 360) & given.any(axis=1, keepdims=True), given, limits)
