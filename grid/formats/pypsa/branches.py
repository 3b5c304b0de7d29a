"""A network's lines, transformers and links."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from grid.case import DcLines
from grid.errors import InputError, notify
from grid.formats.pypsa.components import Components
from grid.support.arrays import Floats, Ints
from grid.support.wording import quoted

BASE_MVA = 100.0


@dataclass(frozen=True, eq=False)
class Branches:
    """Lines and then transformers, in per unit on `BASE_MVA`."""

    rows: Ints
    ends: Ints  # (2, branches): positions in the table of buses
    resistance: Floats
    reactance: Floats  # with the tap in it
    shift_deg: Floats
    shift_range_deg: Floats  # (branches, 2)
    angle_limits_deg: Floats  # (branches, 2)
    limits_mw: Floats  # (snapshots, branches), or one row


def with_impedances(source: str, network: Any) -> Any:
    """A network of only the buses and branches, with standard types and ohms worked out.

    pypsa does that in place, and the user's own network must stay as it is.
    """
    bare = type(network)(ignore_standard_types=True)
    bare.set_snapshots(network.snapshots)
    for kind, types in (("lines", "line_types"), ("transformers", "transformer_types")):
        table, known = network.components[kind].static, network.components[types].static.index
        for name, given in table["type"][~table["type"].isin([*known, ""])].items():
            cause = f"its type, {quoted(str(given))}, is not in {types}"
            raise InputError(f"{source}: {kind}, {quoted(str(name))}: {cause}")
    for kind in ("buses", "line_types", "transformer_types", "lines", "transformers"):
        bare.components[kind].static = network.components[kind].static.copy()
        bare.components[kind].dynamic.update(network.components[kind].dynamic)
    try:
        with np.errstate(all="ignore"):
            bare.calculate_dependent_values()
    except (TypeError, ValueError, KeyError) as error:
        raise InputError(f"{source}: pypsa cannot work out its impedances ({error})") from error
    return bare


def read_branches(lines: Components, transformers: Components, buses: Components) -> Branches:
    parts = [_of_kind(lines, buses, 0), _of_kind(transformers, buses, len(lines.all_names))]
    snapshots = max(len(part[-1]) for part in parts)
    limits = [np.broadcast_to(part[-1], (snapshots, len(part[0]))) for part in parts]
    rows, ends, r, x, shift, ranges, angles = (
        np.concatenate(pair, axis=-1) for pair in zip(*(part[:-1] for part in parts), strict=True)
    )
    return Branches(rows, ends, r, x, shift, ranges.T, angles.T, np.hstack(limits))


def _of_kind(table: Components, buses: Components, rows_before: int) -> tuple[Any, ...]:
    ends = np.array([table.buses("bus0", buses), table.buses("bus1", buses)])
    table.refuse(ends[0] == ends[1], "both its ends are at one bus")
    size, share = table.fixed("s_nom", blank=True), table.series("s_max_pu")
    table.refuse(~(size >= 0) | (share < 0), "s_nom or s_max_pu is missing or negative")
    if (size == 0).any() and table.kind == "lines":
        notify(f"{table.source}: an s_nom of 0 allows no flow on {table.among(size == 0)}")
    shift, ranges = np.zeros(len(table)), np.zeros((2, len(table)))
    if table.kind == "transformers":
        cause = "s_nom is the base of its impedance, so it cannot be 0 or infinite"
        table.refuse((size == 0) | np.isinf(size), cause)
        table.refuse(table.fixed("tap_ratio") <= 0, "tap_ratio must be above 0")
        shift = table.fixed("phase_shift")
        ranges = np.array([table.fixed(f"phase_shift_{end}", blank=True) for end in ("min", "max")])
    if (movable := ranges[0] < ranges[1]).any():
        who = table.among(movable)
        notify(f"{table.source}: only --phase-shifters case moves the phase_shift of {who}")
    angles = np.array([table.fixed(f"v_ang_{end}", blank=True) for end in ("min", "max")])
    angles = np.where(np.isnan(angles), [[-np.inf], [np.inf]], angles)
    if (limited := np.isfinite(angles)).any():
        who = table.among(limited)
        notify(f"{table.source}: only --angle-limits enforces v_ang_min and v_ang_max of {who}")
    r, x = (BASE_MVA * table.fixed(name) for name in ("r_pu_eff", "x_pu_eff"))
    # Resistance divides the flows of a DC grid, as reactance does those of an AC one.
    direct = (np.array(buses.texts("carrier")) == "DC")[ends[0]]
    r, x = np.where(direct, 0.0, r), np.where(direct, r, x)
    if (x == 0).any():
        notify(f"{table.source}: with no impedance, these tie their buses: {table.among(x == 0)}")
    limits = share * np.where(share == 0, 0.0, size)
    ranges = np.where(movable, ranges, np.nan)
    return table.rows + rows_before, ends, r, x, shift, ranges, angles, limits


def islands(ends: Ints, buses: int) -> Ints:
    """Each bus's island, for branches with these ends (2, branches)."""
    graph = sparse.coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(buses, buses))
    island: Ints = connected_components(graph, directed=False)[1]
    return island


def read_links(table: Components, buses: Components) -> DcLines:
    """Between positions in the table of buses, and scheduled at no flow. `p_set` holds one."""
    size, efficiency = table.not_negative("p_nom"), table.fixed("efficiency")
    table.refuse((efficiency <= 0) | (efficiency > 1), "efficiency must be above 0, and at most 1")
    fixed = table.fixed("p_set", blank=True)
    table.refuse(np.isinf(fixed), "p_set is infinite")
    low, high = (
        np.where(np.isnan(fixed), size * table.fixed(f"p_{end}_pu"), fixed)
        for end in ("min", "max")
    )
    table.refuse(low > high, "p_min_pu is above p_max_pu")
    if (gaining := (low < 0) & (efficiency < 1)).any():
        notify(
            f"{table.source}: in reverse PyPSA has these gain power, and here they lose it either "
            f"way: {table.among(gaining)}"
        )
    start, end, none = table.buses("bus0", buses), table.buses("bus1", buses), np.zeros(len(table))
    return DcLines(table.rows, start, end, none, low, high, none, 1 - efficiency)
