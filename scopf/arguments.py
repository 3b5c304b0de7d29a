"""Loads and dispatches as Python callers give them, turned into the product's arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from grid.arrays import Floats
from grid.case import Grid
from grid.checker import require_vector
from grid.errors import InputError, notify
from grid.loads import units_notice
from grid.wording import listing

Loads = Mapping[int, float] | ArrayLike | None

_LARGEST_SCALE = 1e6


def scaled(loads_mw: Floats, scale: float, name: str = "scale") -> Floats:
    """Loads times a scale that makes sense."""
    if not 0 <= scale <= _LARGEST_SCALE:
        raise InputError(f"{name} must be a number from 0 to {_LARGEST_SCALE:,.0f}, not {scale!r}")
    return loads_mw * scale


def loads_array(case: Grid, loads: Loads, scale: float) -> Floats:
    """(buses,) from nothing, from MW by bus number, or from MW in the order of the buses."""
    if loads is None:
        return scaled(case.load_mw, scale)
    if hasattr(loads, "items"):  # a pandas Series too, whose order need not be the case's
        loads = _by_bus(case, list(loads.items()))
    values = _numbers("loads_mw", loads)
    if values.shape != (case.buses,):
        raise InputError(
            f"loads_mw: expected one number for each of the {case.buses} buses of {case.name}, "
            f"got shape {values.shape}; are they another grid's?"
        )
    if not np.isfinite(values).all():
        bus = case.bus_ids[np.isfinite(values).argmin()]
        raise InputError(f"loads_mw: the load at bus {bus} is not finite")
    values = scaled(values, scale)
    if notice := units_notice(case, values[None]):
        notify(f"loads_mw: {notice}")
    return values


def dispatch_array(case: Grid, dispatch_mw: ArrayLike) -> Floats:
    """(units,) from one number for each row of the gen table."""
    table = _numbers("dispatch_mw", dispatch_mw)
    require_vector("dispatch_mw (one for each row of the gen table)", table, case.gen_table_rows)
    dispatch = table[case.gen_rows - 1]
    if len(stray := np.flatnonzero(table != case.to_gen_table(dispatch))):
        raise InputError(
            f"dispatch_mw: generator {stray[0] + 1} is out of service, "
            f"yet has {table[stray[0]]:g} MW"
        )
    return dispatch


def _by_bus(case: Grid, items: list[tuple[Any, Any]]) -> list[Any]:
    loads, buses = dict(items), case.bus_ids.tolist()
    if len(loads) < len(items):
        raise InputError("loads_mw: a bus is given twice")
    idle = [bus for bus in case.dead_bus_ids.tolist() if loads.get(bus) == 0]
    if unknown := loads.keys() - {*buses, *idle}:
        names = listing(sorted(map(repr, unknown)))
        raise InputError(f"loads_mw: {case.name} has no bus {names} in service")
    if absent := [bus for bus in case.bus_ids[case.load_mw != 0].tolist() if bus not in loads]:
        raise InputError(f"loads_mw: no load for bus {listing(absent)}; give 0 where there is none")
    return [loads.get(bus, 0.0) for bus in buses]


def _numbers(name: str, values: object) -> Floats:
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name}: expected numbers ({error})") from error
