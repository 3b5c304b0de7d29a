"""From a `pypsa.Network` to a grid. As it stands, that is the snapshot with the most load."""

import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from grid.case import Grid
from grid.conditions import ROUNDING_MW
from grid.costs import Costs
from grid.errors import InputError, notify
from grid.formats import capacity
from grid.formats.pypsa import scope
from grid.formats.pypsa.ac import read_ac
from grid.formats.pypsa.branches import (
    BASE_MVA,
    islands,
    read_branches,
    read_links,
    with_impedances,
)
from grid.formats.pypsa.components import Components, at_snapshot, varies
from grid.formats.pypsa.units import (
    Generators,
    StorageUnits,
    read_generators,
    read_rules,
    read_storage_units,
)
from grid.parts.labels import Labels
from grid.parts.series import Series, Varying
from grid.support.arrays import Bools, Floats, Ints, Texts
from grid.support.wording import counted

_NUMBER = re.compile(r"0|[1-9][0-9]{0,8}")
_LONGEST_FUEL = 100
_LEAST_RATING_MW = 1e-6  # other snapshots' ratings are scaled from the grid's own


def bus_numbers(names: Texts) -> Ints:
    """A name that is a number stays so. The others follow the highest of those, in order."""
    numbers = np.array([int(n) if _NUMBER.fullmatch(n) else -1 for n in names.tolist()], np.int64)
    numbers[numbers < 0] = numbers.max(initial=0) + 1 + np.arange((numbers < 0).sum())
    return numbers


def build_case(source: str, name: str, network: Any) -> Grid:
    """`source` is what messages call it. Inactive components keep their rows, and no more."""
    scope.require_one_future(source, network)
    _require_within_limits(source, network)
    buses, gens, storage, loads, links = (
        Components(source, network, kind)
        for kind in ("buses", "generators", "storage_units", "loads", "links")
    )
    if not len(gens):
        raise InputError(f"{source}: no generator is active")
    scope.require_electricity(buses)
    buses.refuse(buses.fixed("v_nom") <= 0, "v_nom must be above 0")
    hours = _hours(source, network, bool(len(storage)))
    bare = with_impedances(source, network)
    lines, transformers = (Components(source, bare, kind) for kind in ("lines", "transformers"))
    branches, dc = read_branches(lines, transformers, buses), read_links(links, buses)
    units, stores = read_generators(gens), read_storage_units(storage, hours[0])
    rules = read_rules(gens, units.committable, hours)
    unit_bus = np.append(gens.buses("bus", buses), storage.buses("bus", buses))
    load_mw = np.broadcast_to(loads.drawn_at_buses("p_set", buses), (len(hours), len(buses)))
    if left := scope.left_out(source, network, [gens, storage, loads, links, lines, transformers]):
        notify(f"{source}: not modelled, so the result may differ from PyPSA's: {'; '.join(left)}")

    used = np.abs(load_mw).max(axis=0) > ROUNDING_MW
    used[unit_bus] = used[dc.ends] = True
    live = _energised(source, branches.ends, used)
    position, kept = np.cumsum(live) - 1, live[branches.ends[0]]
    numbers, kv, peak = bus_numbers(buses.names), buses.fixed("v_nom"), int(load_mw.sum(1).argmax())
    at_peak = partial(at_snapshot, snapshot=peak)
    store_rows = len(gens.all_names) + 1 + np.arange(len(storage))
    limits_mw, ranges = branches.limits_mw[:, kept], branches.shift_range_deg[kept]
    varying = [
        *_of_generators(gens.rows, units),
        _only("inflow_mw", store_rows, stores.inflow_mw, stores.inflow_mw.max(axis=0) > 0),
        _only("ratings_mw", branches.rows[kept], limits_mw, varies(limits_mw)),
    ]
    start_costs, ramps = rules.pop("start_cost"), rules.pop("ramp_mw_per_minute")
    series = Series(
        _ids(source, network),
        hours,
        load_mw[:, live],
        tuple(one for one in varying if len(one.rows)),
        committable=int(units.committable.sum()),
        **rules,
    )
    pmin, fuels = at_peak(units.pmin_mw), network.components["generators"].static["carrier"]
    case = Grid(
        name=name,
        base_mva=BASE_MVA,
        bus_ids=numbers[live],
        reference_bus=int(position[unit_bus[0]]),
        load_mw=load_mw[peak, live],
        fixed_load_mw=np.zeros(live.sum()),
        gen_table_rows=len(gens.all_names),
        gen_rows=np.append(gens.rows, store_rows),
        gen_bus=position[unit_bus],
        pmin_mw=np.append(pmin, stores.pmin_mw),
        pmax_mw=np.append(np.maximum(at_peak(units.pmax_mw), pmin), stores.pmax_mw),
        costs=_costs(units, at_peak(units.price), stores),
        branch_table_rows=len(lines.all_names) + len(transformers.all_names),
        branch_rows=branches.rows[kept],
        from_bus=position[branches.ends[0, kept]],
        to_bus=position[branches.ends[1, kept]],
        resistance=branches.resistance[kept],
        reactance=branches.reactance[kept],
        tap=np.ones(kept.sum()),
        shift_deg=branches.shift_deg[kept],
        ratings_mw=np.tile(at_peak(limits_mw).clip(min=_LEAST_RATING_MW)[:, None], 3),
        angle_limits_deg=branches.angle_limits_deg[kept],
        dead_bus_ids=numbers[~live],
        dc_lines=replace(dc, from_bus=position[dc.from_bus], to_bus=position[dc.to_bus]) or None,
        gen_names=gens.all_names,
        gen_fuels=np.array([str(fuel)[:_LONGEST_FUEL] for fuel in fuels.fillna("")]),
        branch_names=np.append(lines.all_names, transformers.all_names),
        gen_start_costs=start_costs if start_costs.any() else None,
        gen_ramps_mw_per_minute=ramps if ramps.any() else None,
        shift_range_deg=None if np.isnan(ranges).all() else ranges,
        labels=Labels(
            bus_names=buses.names[live],
            base_kv=kv[live],
            dead_bus_names=buses.names[~live],
            dead_base_kv=kv[~live],
            transformers=np.repeat(
                [False, True], [len(t.all_names) for t in (lines, transformers)]
            ),
        ),
        stores=stores.stores,
        series=series,
    )
    return replace(case, ac=read_ac(source, network, bare, case, live, peak))


def without_stores(case: Grid) -> Grid:
    """A grid from `build_case`, less its storage units. Any other stays as it is."""
    if not (case.stores and (series := case.series)):
        return case
    varying = tuple(one for one in series.varying if one.field != "inflow_mw")
    case = case.select(np.arange(case.units) < case.generators, case.branches_on)
    # Only a store's curve needs the second piece that `_costs` adds.
    costs = replace(
        case.costs, slope=case.costs.slope[:, :1], intercept=case.costs.intercept[:, :1]
    )
    return replace(case, stores=None, costs=costs, series=replace(series, varying=varying))


def _require_within_limits(source: str, network: Any) -> None:
    buses, gens, storage, lines, transformers, links = (
        len(network.components[kind].static)
        for kind in ("buses", "generators", "storage_units", "lines", "transformers", "links")
    )
    capacity.require_within(source, "buses", buses, capacity.BUSES)
    capacity.require_within(source, "generators and stores", gens + storage, capacity.UNITS)
    capacity.require_within(source, "branches", lines + transformers + links, capacity.BRANCHES)
    cells = len(network.snapshots) * buses
    capacity.require_within(source, "snapshots times buses", cells, capacity.TABLE_CELLS)


def _hours(source: str, network: Any, has_stores: bool) -> Floats:
    """One length serves for cost and for stored energy."""
    try:
        hours, stored = np.array(network.snapshot_weightings[["objective", "stores"]], float).T
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{source}: snapshot_weightings must be numbers ({error})") from error
    for wrong, cause in (
        (
            ~((hours > 0) & (hours <= capacity.SNAPSHOT_HOURS)),
            "must be above 0, and a year at most",
        ),
        (has_stores & (hours != stored), "differs from that of stores, and scopf has one for both"),
    ):
        for row in np.flatnonzero(wrong).tolist():
            place = f"snapshot {network.snapshots[row]}"
            raise InputError(f"{source}: {place}: the objective weighting {cause}")
    return np.ascontiguousarray(hours)


def _ids(source: str, network: Any) -> list[Any] | None:
    snapshots = network.snapshots
    if not len(snapshots) or snapshots.has_duplicates or snapshots.hasnans:
        raise InputError(f"{source}: a snapshot is missing or is listed twice")
    ids = [
        one.to_pydatetime(warn=False) if hasattr(one, "to_pydatetime") else one
        for one in snapshots.tolist()
    ]
    return ids if len(ids) > 1 else None


def _energised(source: str, ends: Ints, used: Bools) -> Bools:
    """The buses of the islands that have anything but branches."""
    island = islands(ends, len(used))
    real = np.unique(island[used])
    if len(real) > 1:
        notify(f"{source}: it has {counted(len(real), 'island')}, which only links can join")
    return np.isin(island, real)


def _only(field: str, rows: Ints, values: Floats, chosen: Bools) -> Varying:
    values = values[:, chosen]
    return Varying(field, rows[chosen], values if varies(values).any() else values[:1])


def _of_generators(rows: Ints, units: Generators) -> list[Varying]:
    """A Pmin of its own keeps a unit on, however the commitment is decided.

    One that is committable is off while it cannot reach its Pmin.
    """
    pmin, pmax = np.broadcast_arrays(units.pmin_mw, units.pmax_mw)
    must_run = ~units.committable & (varies(pmin) | (pmin[0] > 0))
    off = units.committable & (pmax < pmin - ROUNDING_MW)
    return [
        _only("pmax_mw", rows, pmax, varies(pmax)),
        _only("pmin_mw", rows, np.minimum(pmin, pmax), must_run),
        _only("commitment", rows, np.where(off, 0.0, np.nan), off.any(axis=0)),
        _only("offers", rows, units.price, varies(units.price)),
    ]


def _costs(units: Generators, price: Floats, stores: StorageUnits) -> Costs:
    """A store pays for what it gives and nothing to charge, which makes two pieces."""
    none = np.zeros(len(stores.price))
    slopes = [np.append(price, none), np.append(price, stores.price)][: 1 + stores.price.any()]
    intercepts = [np.append(units.no_load_cost, none)] * len(slopes)
    return Costs(np.append(units.quadratic, none), *map(np.column_stack, (slopes, intercepts)))
