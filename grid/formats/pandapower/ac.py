"""What pandapower's own AC power flow has beyond MATPOWER's tables."""

from dataclasses import replace
from typing import Any

import numpy as np

from grid.case import Grid
from grid.formats.pandapower.network import REACTIVE, Converted
from grid.formats.pandapower.units import HOLDING, Unit
from grid.support.arrays import Floats, Ints, Texts, totals


def with_ac(case: Grid, net: Any, found: Converted) -> Grid:
    """A unit holds a voltage by its kind, and not by the type of its bus."""
    assert case.ac is not None
    position = {number: place for place, number in enumerate(case.bus_ids.tolist())}
    places = {index: position.get(number, -1) for index, number in found.numbers.items()}
    held = [places[unit.row["bus"]] if unit.table in HOLDING else -1 for unit in found.units]
    loads = net.load.drop([unit.index for unit in found.units if unit.table == "load"])
    at = loads.bus.map(places).to_numpy(dtype=np.int64)
    ac = replace(
        case.ac,
        regulated_bus=np.array(held, dtype=np.int64),
        end_shunts=found.end_shunts if found.end_shunts.any() else None,
        current_load=_load_part(loads, "i", at, case.buses),
        admittance_load=_load_part(loads, "z", at, case.buses),
        left_out=_left_out(net, found),
    )
    return replace(case, ac=ac, whole=case.whole and replace(case.whole, ac=ac))


def _load_part(loads: Any, kind: str, at: Ints, buses: int) -> Floats | None:
    """(buses, 2): the MW and Mvar of constant current (i) or impedance (z)."""
    on = loads.in_service.to_numpy(dtype=bool) & (at >= 0)
    shares = loads.reindex(columns=[f"const_{kind}_{power}_percent" for power in "pq"]).fillna(0)
    drawn = loads[["p_mw", "q_mvar"]].mul(loads.scaling, axis=0).to_numpy(dtype=float)
    parts = (drawn * shares.to_numpy(dtype=float) / 100)[on]
    return (
        np.column_stack([totals(at[on], part, buses) for part in parts.T]) if parts.any() else None
    )


def _left_out(net: Any, found: Converted) -> Texts | None:
    kinds = dict.fromkeys(REACTIVE, "") | dict.fromkeys(
        ("xward", "dcline"), "the voltage control of "
    )
    named = [
        f"{what}{table}[{index}]"
        for table, what in kinds.items()
        if table in net
        for index in net[table].index[net[table].in_service.astype(bool)]
    ]
    named += [f"the asymmetry of {found.branch_names[row]}" for row in found.asymmetric.tolist()]
    named += [what for unit in found.units if unit.row.get("in_service") for what in _of_unit(unit)]
    return np.array(named) if named else None


def _of_unit(unit: Unit) -> list[str]:
    varies = any(value for key, value in unit.row.items() if key.startswith("const_"))
    curved = unit.table in HOLDING and unit.row.get("reactive_capability_curve")
    kinds = ((varies, "the voltage dependence"), (curved, "the capability curve"))
    return [f"{what} of {unit.name}" for has, what in kinds if has]
