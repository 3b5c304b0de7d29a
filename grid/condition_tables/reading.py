"""Read the tables, join them by instance, and refuse what no instance could have."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from grid.case import Grid
from grid.condition_tables.parts import own_parts, table_part, turn
from grid.condition_tables.sources import ramps_wanted, source_of, sources_of
from grid.condition_tables.table import ConditionTable
from grid.conditions import ROUNDING_MW
from grid.coupling import Past
from grid.errors import InputError, notify
from grid.formats.tables import Named, Source
from grid.formats.tables.instances import Instances
from grid.formats.tables.joining import Joined, join
from grid.formats.tables.listed import Listed
from grid.formats.tables.times.window import Window
from grid.inputs.element_tables import ElementTable, read_element_tables
from grid.inputs.elements import positions
from grid.inputs.own_series import notice_unused_rules, own_instances, own_past, with_own_lengths
from grid.inputs.schedules.dispatches import Dispatches, past_dispatches, read_dispatches
from grid.inputs.schedules.initial import read_initial
from grid.inputs.schedules.pairing import join_dispatches
from grid.inputs.schedules.succession import require_succession
from grid.inputs.switching import widen_for
from grid.inputs.unit_data import unit_rules
from grid.loads import Loads, bus_loads, read_area_loads, read_bus_loads
from grid.problem import Problem
from grid.settings import ConditionSettings, TimeSettings
from grid.support.arrays import Bools, Ints
from grid.support.wording import counted

_LARGEST_MW = 1e12


def read_conditions(
    given: ConditionSettings | Mapping[str, Any],
    problem: Problem,
    root: Path = Path(),
    scale: float = 1.0,
    *,
    dispatch: Source | None = None,
    start: Source | None = None,
    history: bool = False,
) -> ConditionTable:
    """Read and join the tables under the keys of `ConditionSettings`. Paths start at `root`.

    Instances come in the order of the loads, times `scale`. With `dispatch`, a table of dispatches
    to check, they come in its order. `start` is the same, but any of its rows may be empty.
    Units are off where `dispatch` has them so, or the past dispatches beside a `history`'s loads.
    """
    case, sources = problem.case, sources_of(given, root)
    checked = None
    if dispatch is not None:
        whole = (problem.whole or problem).case
        checked = read_dispatches(source_of("dispatch", dispatch, root), whole)
    elif start is not None:
        checked = read_dispatches(source_of("start", start, root), (problem.whole or problem).case)
        checked = replace(checked, may_lack=np.ones_like(checked.may_lack))
    when = TimeSettings(**{key: dict(given).get(key) for key in TimeSettings.model_fields})
    given_loads = _read_loads(sources, case, checked)
    own = own_instances(case, with_loads=given_loads is None)
    listed, loads, past = given_loads or (
        own or Listed(case.name, 1, None, None),
        Loads(case.series.loads_mw if case.series else case.load_mw[None]),
        None,
    )
    _require_scale(scale, loads)
    tables = read_element_tables(sources, case)

    lists = [listed, *(table.listed for table in tables)]
    lists += [own] if own and own is not listed else []
    how = Window(when.from_time, when.to_time), when.interval_seconds
    shared = (
        join(lists, *how) if checked is None else join_dispatches(checked.read.listed, lists, *how)
    )
    own_rows = shared.rows[own] if own else np.zeros(len(shared), dtype=np.int64)
    if own and not when.interval:
        shared = with_own_lengths(case, shared, own_rows)
    dispatch_rows = shared.rows[checked.read.listed if checked else listed]
    for notice in [*shared.notices, *_about_left_out(shared)]:
        notify(notice)
    joined = [table.placed(shared) for table in tables]

    unit_data, ramps = next(iter(sources["unit_data"]), None), ramps_wanted(given)
    coupled = any((unit_data, ramps, sources["initial"], case.stores, case.commit == "optimise"))
    notice_unused_rules(case, ramps, bool(sources["commitment"] or checked))
    if coupled:
        require_succession(shared, (checked.read.listed if checked else listed).source)
    problem = widen_for(problem, joined, (checked, dispatch_rows) if checked else None)
    before = _before(problem.case, sources["initial"], shared, when)
    if own and not sources["initial"] and own_rows[0] == 0:
        before = own_past(problem.case)
    if sources["initial"] and (stores := case.stores):
        stores = stores.beginning_with(before.stored_mwh)
        problem = replace(problem, case=replace(problem.case, stores=stores))
    parts = sorted((table_part(problem.case, *pair) for pair in joined), key=turn)
    read = ConditionTable(
        problem,
        shared.ids,
        shared.id_name,
        shared.left_out,
        shared.hours,
        shared.timeline,
        loads,
        shared.rows[listed],
        scale,
        (*own_parts(problem.case, own_rows), *parts),
        unit_rules(problem.case, unit_data, ramps),
        before,
        coupled=coupled,
    )
    _require_ordered_limits(read, joined)
    if (dispatches := checked or past) is None:
        return read
    if dispatch is not None or history:
        off = dispatches.off(problem.case, dispatch_rows)
        read = replace(read, _off=off if off.any() else None)
    return replace(
        read,
        dispatch_mw=dispatches.outputs_mw(problem.case, dispatch_rows, _able_to_run(read)),
        held=dispatches.held(problem.case, dispatch_rows),
        dispatches_given=checked is not None,
        stored_mwh=dispatches.stored_mwh(problem.case, dispatch_rows) if case.stores else None,
    )


def _before(case: Grid, initial: list[Path | Named], shared: Joined, when: TimeSettings) -> Past:
    if not initial:
        return Past.unknown(case)
    return read_initial(initial[0], case, shared, when.interval_seconds)


def _read_loads(
    sources: dict[str, list[Path | Named]], case: Grid, checked: Dispatches | None
) -> tuple[Listed, Loads, Dispatches | None] | None:
    """The loads, and the past dispatches beside them. None if no table has any."""
    own = checked.read if checked is not None and "bus" in checked.read.readings else None
    found: list[tuple[Listed, Loads, Instances | None]] = [
        *(read_bus_loads(source, case) for source in sources["loads"]),
        *(read_area_loads(one, case, *sources["area_names"]) for one in sources["area_loads"]),
    ]
    for listed, loads, read in found:
        if own is not None and own.listed.source != listed.source:
            notify(f"{own.listed.source}: its loads are not used, as {listed.source} is given")
        return listed, loads, past_dispatches(read)
    return None if own is None else (own.listed, bus_loads(case, own), None)


def _require_scale(scale: float, loads: Loads) -> None:
    if not (scale >= 0 and scale * float(np.abs(loads.values).max()) <= _LARGEST_MW):
        raise InputError(f"the scale of the loads cannot be {scale:g}")


def _about_left_out(shared: Joined) -> list[str]:
    each = ", ".join(f"{count:,} of {source}" for source, count in shared.left_out.items())
    return [f"the tables share {counted(len(shared), 'instance')}; left out: {each}"] * bool(each)


def _require_ordered_limits(read: ConditionTable, joined: list[tuple[ElementTable, Ints]]) -> None:
    """Name the cell of a Pmin above its Pmax, before any instance is solved."""
    case = read.problem.case
    for table, rows in joined:
        if table.field != "pmin_mw":
            continue
        places = positions(case, "gen", table.readings.numbers)
        for block, conditions in read.blocks():
            pmax = replace(conditions, pmin_mw=None).output_limits_mw(case)[1]
            pmax = np.where(conditions.units_on(case), pmax, np.inf)[..., places.clip(min=0)]
            pmin = table.readings.values[rows[block]]
            pmax = np.broadcast_to(np.where(places >= 0, pmax, np.inf), pmin.shape)
            for instance, unit in np.argwhere(pmin > pmax + ROUNDING_MW).tolist():
                low, high = pmin[instance, unit], pmax[instance, unit]
                cause = f"has a Pmin of {low:,g} MW, above its Pmax of {high:,g} MW"
                raise table.readings.fault(cause, unit, int(rows[block][instance]))


def _able_to_run(read: ConditionTable) -> Bools:
    """(instances, units): on, and with a limit other than 0. A dispatch must give these."""
    case = read.problem.case
    able = np.empty((len(read), case.units), dtype=bool)
    for block, conditions in read.blocks():
        pmin, pmax = conditions.output_limits_mw(case)
        able[block] = (pmax > ROUNDING_MW) | (pmin < -ROUNDING_MW)
    return able
