"""A network's generators and storage units, in MW, hours and $."""

from dataclasses import dataclass

import numpy as np

from grid.case import Stores
from grid.conditions import ROUNDING_MW
from grid.errors import notify
from grid.formats.pypsa.components import Components, varies
from grid.support.arrays import Bools, Floats

_NO_RAMP_MW = 1e-9  # a ramp of 0 means no limit in a grid, and no change in PyPSA
_CYCLIC_SHARE = 0.5  # of its energy: it can then give or charge first
_LEAST_KEPT = 1e-6


@dataclass(frozen=True, eq=False)
class Generators:
    """Limits and prices are (snapshots, units), or have one row. The rest are (units,)."""

    pmin_mw: Floats
    pmax_mw: Floats
    price: Floats
    quadratic: Floats
    no_load_cost: Floats
    committable: Bools


def read_generators(table: Components) -> Generators:
    size = table.fixed("p_nom", blank=True)
    table.refuse(~(size >= 0), "p_nom is missing or negative")
    committable, fixed = table.fixed("committable") > 0, table.series("p_set", blank=True)
    table.refuse(np.isinf(fixed), "p_set is infinite")
    table.refuse(committable & ~np.isnan(fixed), "scopf cannot model p_set on a committable unit")
    pmin, pmax = (
        np.where(np.isnan(fixed), share * np.where(share == 0, 0.0, size), fixed)
        for share in (table.series("p_min_pu"), table.series("p_max_pu"))
    )
    table.refuse(~committable & (pmin > pmax + ROUNDING_MW), "p_min_pu is above p_max_pu")
    cause = "scopf cannot model a p_min_pu that varies on a committable unit"
    table.refuse(committable & varies(pmin), cause)
    price, quadratic = table.series("marginal_cost"), table.not_negative("marginal_cost_quadratic")
    no_load = table.fixed("stand_by_cost") * committable
    cause = "scopf cannot model a marginal_cost that varies beside a quadratic or stand-by cost"
    table.refuse(varies(price) & ((quadratic != 0) | (no_load != 0)), cause)
    return Generators(pmin, pmax, price, quadratic, no_load, committable)


def read_rules(table: Components, committable: Bools, hours: Floats) -> dict[str, Floats]:
    """What ties snapshots together, by row of the whole table. PyPSA counts times in snapshots."""
    step, size = float(hours[0]), table.fixed("p_nom", blank=True)
    up, down = (table.not_negative(f"min_{way}_time") * committable for way in ("up", "down"))
    rises, falls = (table.fixed(f"ramp_limit_{way}", blank=True) for way in ("up", "down"))
    share = np.fmin(rises, falls)
    table.refuse(share < 0, "a ramp limit cannot be negative")
    ramped = np.isfinite(share) & np.isfinite(size)
    if (uneven := ramped & (rises != falls)).any():
        notify(f"{table.source}: the lower ramp limit holds both ways for {table.among(uneven)}")
    cause = "its ramps or least times count snapshots, so those must have equal weightings"
    table.refuse((ramped | (up > 1) | (down > 1)) & (hours != step).any(), cause)
    ramp = np.maximum(np.where(ramped, share, 0.0) * np.where(ramped, size, 0.0), _NO_RAMP_MW)

    was_up, was_down = (table.not_negative(f"{way}_time_before") for way in ("up", "down"))
    on = ~committable | ((was_up > 0) & (was_down == 0))
    held = step * np.where(on, was_up, was_down)
    rules = {
        "min_up_hours": step * up * (up > 1),
        "min_down_hours": step * down * (down > 1),
        "on_before": on,
        "held_hours": np.where(committable & (held > 0), held, np.inf),
        "output_before_mw": np.where(on, table.fixed("p_init", blank=True), 0.0),
        "start_cost": table.not_negative("start_up_cost") * committable,
        "ramp_mw_per_minute": ramped * ramp / (60 * step),
    }
    return {name: table.by_row(values.astype(float)) for name, values in rules.items()}


@dataclass(frozen=True, eq=False)
class StorageUnits:
    stores: Stores | None
    pmin_mw: Floats
    pmax_mw: Floats
    price: Floats  # of what each gives
    inflow_mw: Floats  # (snapshots, stores), or one row


def read_storage_units(table: Components, first_hours: float) -> StorageUnits:
    """Nothing is asked of a store's last level, unless it is cyclic."""
    size, low = table.not_negative("p_nom"), table.fixed("p_min_pu")
    table.refuse(low > 0, "p_min_pu must be 0 or less")
    energy = size * table.not_negative("max_hours")
    giving, charging = table.fixed("efficiency_dispatch"), table.fixed("efficiency_store")
    table.refuse((giving <= 0) | (giving > 1), "efficiency_dispatch must be above 0, and at most 1")
    table.refuse((charging < 0) | (charging > 1), "efficiency_store must be from 0 to 1")
    loss, inflow = table.not_negative("standing_loss"), table.series("inflow")
    table.refuse(loss >= 1, "standing_loss must be below 1")
    table.refuse(inflow < 0, "inflow cannot be negative")
    initial = table.not_negative("state_of_charge_initial")
    cause = "state_of_charge_initial is more than p_nom times max_hours"
    table.refuse(initial > energy + ROUNDING_MW, cause)
    cyclic = table.fixed("cyclic_state_of_charge") > 0
    initial = np.where(cyclic & (initial == 0), _CYCLIC_SHARE * energy, initial).clip(max=energy)
    # PyPSA spares the first level its standing loss, so it stands for one that much higher.
    initial = initial / np.where(cyclic, 1.0, ((1 - loss) ** first_hours).clip(min=_LEAST_KEPT))
    if cyclic.any():
        notify(
            f"{table.source}: scopf does not choose a cyclic store's first level. These begin at "
            f"state_of_charge_initial, or half full if that is 0, and end no emptier: "
            f"{table.among(cyclic)}"
        )
    stores = Stores(
        table.names, energy, giving, initial, initial * cyclic, None, cyclic, charging, loss
    )
    high, price = table.not_negative("p_max_pu"), table.not_negative("marginal_cost")
    return StorageUnits(stores or None, low * size, high * size, price, inflow)
