"""What a network has and scopf does not model: each is refused or named.

An input that no list here has, and that is neither read nor at its default, is refused. So what a
later PyPSA adds is never passed over.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from grid.errors import InputError
from grid.formats.pypsa.components import Components
from grid.support.wording import listing, quoted

_CARRIERS = ("AC", "DC", "")
_DESCRIPTIVE = {"carriers", "line_types", "transformer_types", "shapes", "sub_networks"}

# These bear only on investment, on the AC data, on maps, or on something that is refused.
_IDLE = {
    *("name", "type", "carrier", "control", "weight", "length", "terrain_factor", "model"),
    *("capital_cost", "overnight_cost", "discount_rate", "fom_cost", "build_year", "lifetime"),
    *(f"{size}_nom_{part}" for size in "ps" for part in ("min", "max", "set")),
    *("q_set", "b", "g", "x", "r", "num_parallel", "tap_side", "tap_position", "efficiency"),
    *("maintenance_duration", "maintenance_pu", "maintenance_events", "cyclic_delay"),
    *("state_of_charge_initial_per_period", "cyclic_state_of_charge_per_period"),
    "a piecewise capital_cost",
}
# Without these a dispatch is still secure, though PyPSA's may be cheaper or smoother.
_NAMED = {
    "generators": {
        *("shut_down_cost", "ramp_limit_start_up", "ramp_limit_shut_down"),
        *("e_sum_min", "e_sum_max"),
    },
    "storage_units": {"spill_cost", "marginal_cost_storage", "marginal_cost_quadratic"},
    "links": {
        *("marginal_cost", "marginal_cost_quadratic", "ramp_limit_up", "ramp_limit_down"),
        *("p_init", "up_time_before", "down_time_before"),
    },
}
_EXPANSION = (
    "scopf does not expand capacity; set its size, or after PyPSA's optimisation call "
    "n.optimize.fix_optimal_capacities()"
)


def require_one_future(source: str, network: Any) -> None:
    if network.snapshots.nlevels > 1:
        raise InputError(
            f"{source}: it has investment periods, and scopf does not expand capacity; "
            "give it the network of one period"
        )
    if network.has_scenarios:
        raise InputError(f"{source}: it has scenarios; give scopf one, with n.get_scenario(NAME)")


def require_electricity(buses: Components) -> None:
    carriers = buses.texts("carrier")
    other = ~np.isin(carriers, _CARRIERS)
    for place in np.flatnonzero(other)[:1].tolist():
        cause = "scopf models electricity alone, on buses whose carrier is AC or DC"
        buses.refuse(other, f"its carrier is {quoted(carriers[place])}, and {cause}")


def left_out(source: str, network: Any, read: Iterable[Components]) -> list[str]:
    """Words for each thing that is not modelled and can be done without. Others are refused."""
    named, kinds = [], {"buses", *_DESCRIPTIVE}
    for table in read:
        kinds.add(table.kind)
        for attribute, who in table.unread().items():
            if attribute in _NAMED.get(table.kind, ()):
                named.append(f"{attribute} of {table.among(who)}")
            elif attribute.endswith("_extendable"):
                table.refuse(who, f"{attribute} is set, and {_EXPANSION}")
            elif attribute not in _IDLE:
                table.refuse(who, f"it sets {attribute}, which scopf cannot model")
    for kind in (own.list_name for own in network.components.values() if len(own.static)):
        if kind in kinds or not len(table := Components(source, network, kind)):
            continue
        if kind == "global_constraints":
            named.append(f"global_constraints {listing([*map(quoted, table.names.tolist())])}")
        elif kind == "shunt_impedances":  # PyPSA's own optimisation has none either
            named += [f"g of {table.among(g != 0)}"] if (g := table.fixed("g")).any() else []
        else:
            hint = "; a battery goes in storage_units" * (kind == "stores")
            table.refuse(np.ones(len(table), dtype=bool), f"scopf cannot model {kind}{hint}")
    return named
