"""What the page's script draws. A chart has stacked areas, lines and a band, over the instances."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np

from grid.support.arrays import Floats
from tasks.study.report.overview import PENALISED, Overview

Chart = dict[str, Any]

BLUE, TEAL, AMBER, RED, VIOLET, GREY = (
    *("#3b76c4", "#2a9d8f", "#e9a23b", "#d1495b", "#8a63c7", "#8b95a5"),
)
PINK, ROSE, PALE = "#c77dab", "#f09aa5", "#3b76c470"
INK = "var(--ink)"
_BREACH_COLOURS = dict(zip(PENALISED, (AMBER, RED, ROSE, BLUE, VIOLET), strict=True))
STATUS_COLOURS = {
    "optimal": TEAL,
    "secure": "#7cc7a1",
    "insecure": AMBER,
    "infeasible": RED,
    "unknown": GREY,
}
# From the bottom of the stack to its top.
_FUEL_COLOURS = {
    "nuclear": VIOLET,
    "coal": "#5d6470",
    "hydro": BLUE,
    "ng": "#e07b53",
    "gas": "#e07b53",
    "oil": "#9c6644",
    "wind": "#5bbfb0",
    "solar": "#f2c94c",
}
_OTHER_COLOURS = ("#6fb1e0", "#7a9e3f", "#b9a37e", GREY, "#3f7f74", "#a3a8e0")
_VISIBLE = 0.005


def fuel_colours(fuels: list[str]) -> dict[str, str]:
    """Each fuel's colour, in the order of the stack."""
    order, others = list(_FUEL_COLOURS), cycle(_OTHER_COLOURS)
    ranked = sorted(fuels, key=lambda f: order.index(f.lower()) if f.lower() in order else 99)
    return {fuel: _FUEL_COLOURS.get(fuel.lower()) or next(others) for fuel in ranked}


def charts(overview: Overview) -> dict[str, Chart]:
    """By name, in the order of the page. One with nothing to show is left out."""
    series, statuses = overview.series, np.array(overview.statuses)
    colours = fuel_colours(overview.fuels)

    def by_fuel(name: str) -> list[Chart]:
        columns = dict(zip(overview.fuels, overview.by_fuel[name].T, strict=True))
        return _shown(*((fuel, colour, columns[fuel]) for fuel, colour in colours.items()))

    def of(*parts: tuple[str, str, str]) -> list[Chart]:
        return _shown(*((label, colour, series[name]) for label, colour, name in parts))

    def prices(title: str, prefix: str) -> Chart:
        if not overview.count(f"{prefix}price"):
            return _chart(title, "")
        band = [_one(end, AMBER, series[prefix + end]) for end in ("lowest", "highest")]
        mean = _one("mean", BLUE, series[f"{prefix}price"])
        note = "The mean is weighted by load. The band runs from the cheapest bus to the dearest."
        return _chart(title, "$/MWh", lines=[mean], band=band, note=note)

    shares = ((s, colour, 100.0 * (statuses == s)) for s, colour in STATUS_COLOURS.items())
    beside = [("stores", PINK, "given_mw"), ("shed load", ROSE, "shed_mw")]
    demand = of(("load", INK, "load_mw"))
    if overview.count("drawn_mw", _VISIBLE):
        demand.insert(0, _one("load and charging", RED, series["load_mw"] + series["drawn_mw"]))
    starts = ("starts", AMBER, series["start_cost"] / overview.hours)
    gaps = "Not shown where a penalty sets the prices." * bool(overview.count("penalty_price"))
    found = {
        "output": _chart(
            "Load and output",
            "MW",
            by_fuel("output") + of(*beside, ("unserved load", RED, "unserved_mw")),
            demand,
        ),
        "status": _chart("Status", "% of instances", _shown(*shares), strip=True),
        "cost": _chart(
            "Money spent", "$/h", of(("generation", BLUE, "generation_cost")) + _shown(starts)
        ),
        "penalties": _chart(
            "Penalties", "$/h", of(*((name, c, name) for name, c in _BREACH_COLOURS.items()))
        ),
        "prices": prices("Prices", ""),
        "penalty_prices": prices("Prices that a penalty sets", "penalty_"),
        "response": _chart(
            "Response in hand",
            "MW",
            of(("the other units can add", PALE, "response_mw")),
            of(("the loss", INK, "loss_mw")),
            note="Against the loss of units that leaves the least to spare.",
        ),
        "commitment": _chart(
            "Units running" if overview.naming.case.commit == "relaxed" else "Units on",
            "but for wind and sun" * bool(overview.naming.weather_driven.any()),
            by_fuel("on") if overview.commitment_varies else [],
        ),
        "starts": _chart("Starts", "units", of(("starts", AMBER, "starts"))),
        "stored": _chart(
            "Stored energy", "MWh, at each instance's end", of(("stored", PINK, "stored_mwh"))
        ),
        "breaches": _chart(
            "Breaches",
            "MW",
            of(*((name, _BREACH_COLOURS[name], mw) for name, mw in PENALISED.items())),
            of(("largest one", GREY, "max_violation_mw")),
            note="Overloads and missing response are summed over the outages.",
        ),
        "curtailment": _chart(
            "Curtailment",
            "MW",
            by_fuel("curtailed"),
            note="What units that cost nothing to run could have given on top.",
        ),
        "security": _chart(
            "Cost of security",
            "$/h",
            of(("over DC-OPF", VIOLET, "security_cost")),
            note=f"Over the same units' dispatch with no outages. {gaps}",
        ),
        "congestion": _chart(
            "Congestion rent",
            "$/h",
            of(("flow limits", TEAL, "rent")),
            note=f"Shadow prices times the MW that the limits on flows allow. {gaps}",
        ),
        "ac_loading": _chart(
            "Worst loading",
            "% of the rating",
            lines=of(("DC", GREY, "ac_dc_percent"), ("AC", BLUE, "ac_percent")),
        ),
        "losses": _chart("Losses", "MW", of(("losses", AMBER, "ac_losses_mw"))),
        "voltages": _chart(
            "Voltages",
            "% of nominal, in any state",
            lines=_shown(
                ("highest", AMBER, 100 * series["ac_highest_voltage_pu"]),
                ("lowest", BLUE, 100 * series["ac_lowest_voltage_pu"]),
            ),
            fitted=True,
        ),
    }
    if len(found["status"]["areas"]) == 1:
        del found["status"]
    if not overview.count("violation_count", 0):
        del found["breaches"]
    return {name: chart for name, chart in found.items() if chart["areas"] or chart["lines"]}


def _chart(
    title: str, unit: str, areas: Sequence[Chart] = (), lines: Sequence[Chart] = (), **more: Any
) -> Chart:
    parts = {"areas": [*areas], "lines": [*lines], "band": [], "note": ""}
    return {"title": title, "unit": unit} | parts | more


def _shown(*parts: tuple[str, str, Floats]) -> list[Chart]:
    return [_one(*part) for part in parts if (np.abs(part[2]) > _VISIBLE).any()]


def _one(label: str, colour: str, values: Floats) -> Chart:
    numbers = [
        None if not np.isfinite(value) else round(value) if value % 1 == 0 else value
        for value in np.where(np.abs(values) < 1000, values.round(2), values.round()).tolist()
    ]
    return {"label": label, "colour": colour, "values": numbers}
