"""A net's buses and branches as MATPOWER's tables, under the net's own indices."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from grid.errors import InputError, notify
from grid.formats import capacity
from grid.formats.pandapower.units import Unit, units_of
from grid.support.arrays import Bools, Floats, Ints
from grid.support.wording import listing

_REFUSED = ("tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc", "load_dc", "source_dc")
REACTIVE = ("svc", "ssc")
_RATED = ("line", "trafo", "trafo3w")
WINDINGS = ("hv", "mv", "lv")
_BASE_MVA = 100.0
"""Per-unit tolerances suit it. On pandapower's usual 1 MVA, a short line passes for a tie."""

_COLUMNS = 13  # of the bus and branch tables; pandapower's own follow
_RATE_A, _RATE_C, _TAP, _STATUS = 5, 7, 8, 10
_TYPE, _LOAD, _ISOLATED = 1, 2, 4


@dataclass(frozen=True, eq=False)
class Converted:
    base_mva: float
    bus: Floats
    branch: Floats
    branch_names: list[str]
    numbers: dict[int, int]  # of each of the net's buses: the lowest index of those fused with it
    units: list[Unit]
    end_shunts: Floats  # (branches, 4), as in `AcData`
    asymmetric: Ints  # the closed branches whose impedance differs with the direction


def converted(name: str, net: Any) -> Converted:
    """The net is left as it is. Buses that the converter adds are numbered after the net's."""
    from pandapower.converter.pypower import to_ppc

    capacity.require_within(name, "buses", len(net.bus), capacity.BUSES)
    for table in _REFUSED:
        if table in net and len(used := net[table].index[net[table].in_service.astype(bool)]):
            raise InputError(f"{name}: {table}[{used[0]}]: scopf cannot model a {table}")
    try:
        units = units_of(name, net)
        bare = _without_decisions(net, units)
        ppc = to_ppc(bare, init="flat", mode="pf", check_connectivity=False)
    except InputError:
        raise
    except Exception as error:  # it raises many kinds, UserWarning among them
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"{name}: pandapower cannot convert this net ({cause})") from error
    lookups, own = bare._pd2ppc_lookups, np.sort(net.bus.index.to_numpy(dtype=np.int64))
    bus, closed = (
        _with_isolated(net, np.real(ppc["bus"])[:, :_COLUMNS], lookups["bus"]),
        ppc["internal"]["branch_is"],
    )
    places, first = np.unique(lookups["bus"][own], return_index=True)
    numbers = np.full(len(bus), -1)
    numbers[places] = own[first]
    numbers[numbers < 0] = own[-1] + 1 + np.arange(len(bus) - len(places))
    bus[:, 0] = numbers
    branch = np.full((len(closed), _COLUMNS), np.nan)  # the converter drops those that are open
    branch[:, _STATUS], branch[closed] = 0, np.real(ppc["branch"])[:, :_COLUMNS]
    branch[closed, :2] = numbers[branch[closed, :2].astype(np.int64)]

    names = [""] * len(branch)
    for table, (start, stop) in lookups["branch"].items():
        names[start:stop] = _branch_names(bare, table)
        branch[start:stop, _RATE_A] *= table in (*_RATED, "impedance")
    branch[:, _RATE_A : _RATE_C + 1] = np.nan_to_num(branch[:, [_RATE_A]])
    by_index = dict(zip(own.tolist(), numbers[lookups["bus"][own]].tolist(), strict=True))
    beyond = _beyond_matpower(ppc, branch[:, _TAP], closed)
    return Converted(float(ppc["baseMVA"]), bus, branch, names, by_index, units, *beyond)


def _beyond_matpower(ppc: Any, tap: Floats, closed: Bools) -> tuple[Floats, Ints]:
    """Conductance, such as iron losses, and what a branch's second end has more than its first."""
    keys = ("g", "g_asym", "b_asym", "r_asym", "x_asym")
    g, more_g, more_b, more_r, more_x = columns = np.zeros((len(keys), len(closed)))
    for column, key in zip(columns, keys, strict=True):
        column[closed] = np.real(ppc.get(f"branch_{key}", 0.0))
    behind_tap = g / np.where(tap > 0, tap, 1.0) ** 2
    shunts = np.column_stack([behind_tap, np.zeros(len(tap)), g + more_g, more_b]) / 2
    return shunts, np.flatnonzero((more_r != 0) | (more_x != 0))


def notice_left_out(name: str, net: Any) -> None:
    unrated = [
        f"{table}[{index}]"
        for table in _RATED
        for index, share in net[table].reindex(columns=["max_loading_percent"]).itertuples()
        if not share > 0
    ]
    if unrated:
        notify(f"{name}: no max_loading_percent, and so no limit, on {listing(unrated, 3)}")
    if len(net.get("controller", ())):
        notify(f"{name}: its controllers are not run")
    if (net.poly_cost.et == "dcline").any() or (net.pwl_cost.et == "dcline").any():
        notify(f"{name}: the costs of DC lines are not modelled")


def _without_decisions(net: Any, units: list[Unit]) -> Any:
    """A copy in which all that is left at a bus is fixed load."""
    bare = copy.deepcopy(net)
    bare.sn_mva = _BASE_MVA
    for table in ("poly_cost", "pwl_cost", "dcline", *REACTIVE):
        if table in bare:
            bare[table] = bare[table].iloc[:0]
    for table in ("sgen", "load", "storage"):
        bare[table] = bare[table].drop([unit.index for unit in units if unit.table == table])
    for table in ("ext_grid", "gen", "xward"):
        bare[table]["vm_pu"] = 1.0  # it refuses two set points at a bus
    for table in _RATED:
        if "max_loading_percent" not in bare[table]:
            bare[table]["max_loading_percent"] = 0.0
    return bare


def _with_isolated(net: Any, bus: Floats, places: Any) -> Floats:
    """The converter drops a bus with no branch. It is put back, so that its load is missed."""
    whole = np.zeros((max(len(bus), places[net.bus.index].max() + 1), _COLUMNS))
    whole[:, _TYPE] = _ISOLATED
    loads = net.load[net.load.in_service & net.load.bus.map(net.bus.in_service)]
    np.add.at(whole[:, _LOAD], places[loads.bus], loads.p_mw.to_numpy(dtype=float))
    whole[: len(bus)] = bus
    return whole


def _branch_names(net: Any, table: str) -> list[str]:
    index = net[table].index
    if table == "trafo3w":
        return [f"{table}[{one}].{side}" for side in WINDINGS for one in index]
    if table == "switch":
        index = index[net._impedance_bb_switches]
    return [f"{table}[{one}]" for one in index]
