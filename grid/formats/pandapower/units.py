"""What pandapower's OPF may move, as the rows of a gen table and of a gencost table."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from grid.errors import InputError, notify
from grid.support.arrays import Floats
from grid.support.wording import listing

SIGNS = {"ext_grid": 1, "gen": 1, "sgen": 1, "load": -1, "storage": -1}
"""The tables in the order of the units, and what a unit gives for a MW of their `p_mw`."""

HOLDING = ("ext_grid", "gen")
"""These hold their bus's voltage, and are units whether `controllable` or not."""

_PIECEWISE, _POLYNOMIAL = 1, 2


@dataclass(frozen=True)
class Unit:
    table: str
    index: int
    row: dict[str, Any]  # the net's, without what is blank

    @property
    def name(self) -> str:
        return f"{self.table}[{self.index}]"

    @property
    def is_held(self) -> bool:
        """Whether it keeps its `p_mw`."""
        return self.table == "gen" and not self.row.get("controllable", True)


def units_of(name: str, net: Any) -> list[Unit]:
    """Every ext_grid and gen, and what else is `controllable`."""
    units = []
    for table in SIGNS:
        for index, cells in net[table].to_dict("index").items():
            unit = Unit(table, index, {k: v for k, v in cells.items() if _is_given(v)})
            if (bus := unit.row.get("bus")) not in net.bus.index:
                raise InputError(f"{name}: {unit.name}: bus {bus} is not in the net")
            units += [unit] if table in HOLDING or unit.row.get("controllable") else []
    return units


def gen_table(name: str, units: list[Unit], numbers: dict[int, int], base_mva: float) -> Floats:
    """A limit that is not given is none, and a gen that is not controllable keeps its `p_mw`."""
    rows = []
    for unit in units:
        sign, get = SIGNS[unit.table], unit.row.get
        output = sign * get("p_mw", 0.0) * get("scaling", 1.0)
        low, high = (sign * get("min_p_mw", -np.inf), sign * get("max_p_mw", np.inf))[::sign]
        if unit.is_held:
            low = high = output
        if low > high:
            raise InputError(f"{name}: {unit.name}: min_p_mw is above max_p_mw")
        least, most = (sign * get("min_q_mvar", -np.inf), sign * get("max_q_mvar", np.inf))[::sign]
        reactive = sign * get("q_mvar", 0.0) * get("scaling", 1.0), most, least, get("vm_pu", 1.0)
        on = get("in_service", True)
        rows.append([numbers[get("bus", 0)], output, *reactive, base_mva, on, high, low])
    return np.array(rows, dtype=float).reshape(len(units), 10)


def gencost_table(name: str, net: Any, units: list[Unit]) -> Floats | None:
    """A unit with no cost is free, as in pandapower. None if the net has no costs at all."""
    curves: dict[tuple[str, int], list[float]] = {}
    active = net.pwl_cost[net.pwl_cost.power_type == "p"]
    for cost in (*net.poly_cost.itertuples(), *active.itertuples()):
        key, sign = (cost.et, int(cost.element)), SIGNS.get(cost.et, 1)
        if key in curves:
            raise InputError(f"{name}: {key[0]}[{key[1]}] has two costs")
        if hasattr(cost, "points"):
            curves[key] = _piecewise(f"{name}: pwl_cost[{cost.Index}]", cost.points, sign)
        else:
            terms = cost.cp2_eur_per_mw2, sign * cost.cp1_eur_per_mw, cost.cp0_eur
            curves[key] = [_POLYNOMIAL, 0, 0, len(terms), *terms]
    if not curves:
        return None
    if free := [u.name for u in units if (u.table, u.index) not in curves and not u.is_held]:
        notify(f"{name}: no cost is given for {listing(free, 3)}, so their power is free")
    rows = [curves.get((unit.table, unit.index), [_POLYNOMIAL, 0, 0, 1, 0]) for unit in units]
    width = max(map(len, rows), default=0)
    return np.array([row + [0] * (width - len(row)) for row in rows], dtype=float)


def _piecewise(place: str, areas: Any, sign: int) -> list[float]:
    """From areas [from, to, price], of which the first is on a line through the origin."""
    try:
        low, high, price = np.array(areas, dtype=float).T
    except (TypeError, ValueError) as error:
        raise InputError(f"{place}: points must be a list of [from, to, price]") from error
    if any(one[1] != following[0] for one, following in pairwise(areas)):
        raise InputError(f"{place}: each area must begin where the one before it ends")
    costs = np.cumsum([low[0] * price[0], *((high - low) * price)])
    points = np.column_stack([sign * np.append(low[0], high), costs])[::sign]
    return [_PIECEWISE, 0, 0, len(points), *points.ravel()]


def _is_given(cell: object) -> bool:
    return isinstance(cell, int | float | np.number | np.bool_) and not np.isnan(cell)
