"""Put the page together: its header, the study as a whole, and a few instances in full."""

from datetime import UTC, datetime
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from grid.ac.condensers import condensers_left_out
from grid.ac.findings import ALLOWANCE
from grid.support.arrays import Floats
from grid.support.atomic import write_text
from grid.support.wording import duration
from tasks.study.provenance import Provenance
from tasks.study.report.charts import STATUS_COLOURS, charts, fuel_colours
from tasks.study.report.detail import detail
from tasks.study.report.numbers import hours_words, number, percent
from tasks.study.report.opening import caveats, opening
from tasks.study.report.overview import Overview
from tasks.study.report.tiles import tiles
from tasks.study.study import Study
from tasks.study.tables import generators

DETAILED = 5
"""Instances shown in full. Those that are not secure come first, then the most expensive."""

MOST_ROWS = 20_000
"""In one of the page's tables. It says so if it has more, and the files hold them all."""

_OTHERS_MOST_ROWS = 2_000  # in a ranking, and in the tables of an instance that is one of many
_TEMPLATES = Path(__file__).parent / "templates"
_LENGTH = ("Hours", "hours", 3)
_COLUMNS = (  # of the instances: heading, series and decimals
    ("Load, MW", "load_mw", 1),
    ("Generation, $/h", "generation_cost", 2),
    ("Redispatch, MW", "redispatch_mw", 1),
    ("Starts", "starts", 0),
    ("Penalties, $/h", "penalties", 2),
    ("Gap, %", "gap_percent", 3),
    ("Cost of security, $/h", "security_cost", 2),
    ("Mean price, $/MWh", "price", 2),
    ("Response to spare, MW", "spare_mw", 1),
    ("Breaches", "violation_count", 0),
    ("Worst, MW", "max_violation_mw", 2),
    ("Losses, MW", "ac_losses_mw", 1),
    ("AC loading, %", "ac_percent", 1),
    ("AC breaches", "ac_violation_count", 0),
    ("Unsolved states", "ac_unsolved_count", 0),
)
_METHODS = {
    "solve": "solved, to a gap of {gap:g}%",
    "recover": "predicted by the model, and made secure",
    "prove": "predicted by the model, and proven to a gap of {gap:g}%",
    "nearest": "moved to the nearest secure dispatch",
    "check": "checked as it is",
    "predict": "predicted by the model, checked as it is, and bounded",
}


def write_report(path: Path, study: Study, provenance: Provenance) -> None:
    """Write the page atomically."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": number, "percent": percent, "hours": hours_words}
    environment.globals["ac_allowance"] = ALLOWANCE
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    overview, many = Overview(study), len(study) > 1
    urgent = _by_urgency(overview)
    most = _OTHERS_MOST_ROWS if many else MOST_ROWS
    page = environment.get_template("page.html").render(
        grid=study.problem.case,
        size=study.size_words(),
        span=f"{study.name(0)} to {study.name(len(study) - 1)}" if many else None,
        provenance=provenance,
        options=_options(study, provenance.scale),
        made=f"scopf {_version()}, {datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
        left_out=_left_out(study),
        opening=opening(overview if many else Overview(study, next(study.rows()))),
        caveats=caveats(overview),
        uplot={file.name: file.read_text("utf-8") for file in (_TEMPLATES / "uplot").iterdir()},
        whole=_whole(study, overview, urgent) if many else None,
        details=[
            detail(study, next(study.rows(position)), most)
            for position in sorted(urgent[:DETAILED])
        ],
        detail_rows=most,
        ac=study.request.ac,
        named=many or bool(study.table.ids),
    )
    write_text(path, page)


def _by_urgency(overview: Overview) -> list[int]:
    secure = np.isin(overview.statuses, ("optimal", "secure"))
    unexplained = ~np.isin(np.arange(len(secure)), overview.diagnosed)
    dearest, furthest = (-overview.series[name] for name in ("cost", "redispatch_mw"))
    order: list[int] = np.lexsort((dearest, furthest, unexplained, secure)).tolist()
    return order


def _whole(study: Study, overview: Overview, urgent: list[int]) -> dict[str, Any]:
    naming, times, hours = study.naming, study.table.times, study.table.hours
    output, curtailed = (
        dict(zip(overview.fuels, hours @ np.nan_to_num(overview.by_fuel[name]), strict=True))
        for name in ("output", "curtailed")
    )
    names = [study.name(position) for position in range(len(study))]
    labels = [f"{time:%Y-%m-%d %H:%M}" for time in times] if times else names
    market, penalty = overview.count("price"), overview.count("penalty_price")
    return overview.ranked(_OTHERS_MOST_ROWS) | {
        "totals": overview.totals,
        "status_colours": STATUS_COLOURS,
        "tiles": tiles(overview),
        "drawing": {
            "labels": labels,
            "times": bool(times),
            "hours": _lengths(hours),
            "charts": charts(overview),
        },
        "fuels": [
            {"name": fuel, "colour": colour, "output": output[fuel], "curtailed": curtailed[fuel]}
            for fuel, colour in fuel_colours(overview.fuels).items()
            if naming.fuels is not None
        ],
        "priced": market + penalty,
        "market_priced": market,
        "penalty_priced": penalty,
        "penalised": bool(overview.penalties),
        "planned": overview.planned,
        "has_starts": overview.count("starts"),
        "breaches": overview.breaches.rows(naming, _OTHERS_MOST_ROWS),
        "lost_load": overview.lost_load.rows(naming, _OTHERS_MOST_ROWS),
        "ac": overview.ac and overview.ac.tables(_OTHERS_MOST_ROWS),
        "shedding": overview.shedding(),
        "stores": overview.stores(),
        "units": overview.units(),
        "buses": overview.buses(),
        "listed": sorted(urgent[:MOST_ROWS]),
        "detailed": set(urgent[:DETAILED]),
        "names": names,
        "statuses": overview.statuses,
        "series": overview.series,
        "columns": [_LENGTH] * bool((hours != 1).any())
        + [column for column in _COLUMNS if np.nan_to_num(overview.series[column[1]]).any()],
    }


def _options(study: Study, scale: float) -> dict[str, str]:
    """Every option that decides the answers, as it was in force."""
    problem, settings, hours = study.problem, study.request.settings, study.table.hours
    low, high = np.sort(problem.gamma[generators(problem.case)])[[0, -1]]
    limited = np.isfinite(problem.limit_mw) & np.isfinite(problem.outage_limit_mw)
    ratios = 100 * problem.outage_limit_mw[limited] / np.maximum(problem.limit_mw[limited], 1e-9)
    shares = (
        " to ".join(dict.fromkeys(f"{share:.0f}%" for share in np.sort(ratios)[[0, -1]]))
        if len(ratios)
        else ""
    )

    def priced(penalty: float | None) -> str:
        return "not allowed" if penalty is None else f"{penalty:,g} $/MW"

    ramps = study.table.coupled and np.isfinite(study.table.rules.ramp_mw_per_hour).any()
    method = _METHODS[study.request.method].format(gap=100 * settings.gap)
    return {
        "each instance": method,
        "length": " to ".join(
            dict.fromkeys(duration(3600 * h) for h in (hours.min(), hours.max()))
        ),
        "time limit": f"{settings.time_limit:g} s" if settings.time_limit else "none",
        "commitment": problem.case.commit,
        "ramps": "enforced" if ramps else "not enforced",
        "load scale": f"{scale:g}",
        "γ": f"{low:g}" if low == high else f"from {low:g} to {high:g}",
        "limits after outages": f"{shares} of rateA" if shares else "none",
        "overloads": priced(problem.overload_penalty),
        "unserved load, surplus": priced(problem.shortfall_penalty),
        "shedding by bus": priced(problem.case.shed_price),
        "missing response": priced(problem.response_price),
        "islanding": "covered" if problem.islanding else "left out",
        "angle limits": "enforced" if problem.angle_limits else "not enforced",
        "DC lines": "optimised" if problem.optimise_dc_lines else "fixed",
        "phase shifters": f"{len(shifters)} optimised"
        if (shifters := problem.case.shifters)
        else "fixed",
        "DC model": problem.dc_model,
        **({"AC": "every state is checked"} if study.request.ac else {}),
    }


def _left_out(study: Study) -> list[tuple[str, str]]:
    """Each thing that the result does not cover, and why."""
    problem, case = study.problem, study.problem.case
    unmonitored = [] if problem.monitored is None else np.flatnonzero(~problem.monitored).tolist()
    condensers = condensers_left_out(problem).tolist() if study.request.ac else []
    splits = "its loss would split the grid"
    return [
        *((case.unit_name(unit), "its loss: Pmin is below 0") for unit in problem.units_left_out),
        *((case.unit_name(unit), "its loss: it gives Mvar, but no MW") for unit in condensers),
        *((case.branch_name(branch), splits) for branch in problem.bridges_left_out),
        *((group.name(case), splits) for group in problem.groups_left_out),
        *((case.branch_name(branch), "not monitored after outages") for branch in unmonitored),
        *(
            (f"{count:,} instances of {table}", "other tables lack them")
            for table, count in study.table.left_out.items()
        ),
    ]


def _version() -> str:
    try:
        return version("scopf")
    except PackageNotFoundError:
        return "(not installed)"


def _lengths(hours: Floats) -> list[float] | None:
    """For the means of the charts, which need them only where they differ."""
    return hours.round(6).tolist() if np.ptp(hours) else None
