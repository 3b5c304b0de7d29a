"""The sentences that the page opens with: what limits this grid, and what that costs."""

from typing import Any

import numpy as np

from grid.problem import TOLERANCE_MW
from grid.support.wording import counted
from tasks.study.report.causes import CENT
from tasks.study.report.numbers import Amount, energy, hours_words, money, number, percent
from tasks.study.report.overview import Overview

_RANKED = 2_000  # pairs, among which a limit's first outage is looked for


def opening(overview: Overview) -> list[str]:
    """Its paragraphs."""
    if not overview.totals.dispatched:
        return [] if overview.single else [_secure(overview)]
    paragraphs = (
        (_secure(overview), _limits(overview)),
        (_redispatch(overview), _money(overview), _penalties(overview), _security(overview)),
        (_response(overview), _plan(overview)),
        (_in_ac(overview),),
    )
    return [text for parts in paragraphs if (text := " ".join(filter(None, parts)))]


def caveats(overview: Overview) -> list[str]:
    """What a reader must know before trusting any figure."""
    commit, found = overview.naming.case.commit, []
    surplus, generation = overview.total("surplus"), overview.total("generation_cost")
    if surplus > max(generation, CENT) and overview.count("cost"):  # as for the command's warning
        advice = {
            "given": "Run it with --commit relaxed or --commit optimise.",
            "relaxed": "Look at the --pmin tables, which --commit relaxed keeps.",
            "optimise": "Look at the units that --pmin, --commitment or least times hold on.",
        }
        count = overview.count("surplus_mw", TOLERANCE_MW)
        found.append(
            f"Surplus dominates this study. In {counted(count, 'instance')} the units that are on "
            "cannot turn down far enough, and the penalty for that is more than all generation "
            f"costs, so these figures say little about the grid. {advice[commit]}"
        )
    if commit == "relaxed":
        found.append(
            "The commitment is relaxed: every unit may run anywhere from 0 to its Pmax, and "
            "responds even when it gives nothing. That understates cost and overstates response. "
            "--commit optimise gives a commitment that could be run."
        )
    return found


def _secure(overview: Overview) -> str:
    totals = overview.totals
    if overview.single:
        return ""
    if totals.secure:
        return f"All {totals.count:,} instances are secure."
    verb = "is" if totals.secure_count == 1 else "are"
    words = f"{totals.secure_count:,} of the {totals.count:,} instances {verb} secure."
    if lacking := totals.count - totals.dispatched:
        words += f" There is no dispatch for {lacking:,}, which the figures here leave out."
    if overview.diagnosed:
        row = next(overview.study.rows(overview.diagnosed[0]))
        assert row.answer.diagnosis is not None
        cause, *shown = row.answer.diagnosis.reasons or ["it is infeasible"]
        reason = " ".join([cause, *shown[: cause.endswith(":")]]).rstrip(".")
        words += f" At {overview.study.name(row.position)}, {reason}."
    return words


def _limits(overview: Overview) -> str:
    rows, _ = overview.ranked(_RANKED)["limits"]
    if not rows:
        priced = overview.count("price") + overview.count("penalty_price")
        words = "No limit on a flow or on response binds" if priced else "No limit is breached"
        return words + (" in the DC model." if overview.ac else ".")
    first, *rest = (_limit(overview, row) for row in rows[:2])
    words = f"What limits this grid most is {first}." + "".join(f" Next is {one}." for one in rest)
    dearest = max(rows, key=lambda row: round(row["penalty"], 2))
    if dearest["penalty"] >= CENT and not any(map(_ranks_by_penalty, rows[:2])):
        words += f" The most penalties come from {_limit(overview, dearest | {'rent': 0.0})}."
    return words


def _ranks_by_penalty(row: dict[str, Any]) -> bool:
    return bool(row["penalty"] >= max(row["rent"], CENT))


def _limit(overview: Overview, row: dict[str, Any]) -> str:
    name = row["limit"]
    if row["kind"] == "response":
        name = f"the response to losing {row['state']}"
    elif row["state"] not in ("no outage", "–"):
        name += f", chiefly after losing {row['state']}"
    hours = "" if overview.single else f" in {hours_words(row['hours'])} h"
    if _ranks_by_penalty(row):
        share = round(100 * row["penalty"] / overview.total("penalties"))
        words = f"{name}: it causes {_dollars(overview, row['penalty'])} of penalties"
        words += f" ({share}%)" * bool(share)
        for amount, what in (("unserved", "load not served"), ("surplus", "surplus")):
            if row[amount] > TOLERANCE_MW:
                words += f", with {_joined(energy(row[amount], overview.single))} of {what}"
        return words
    if row["shadow_price"]:
        rent = f", and earns a rent of {_dollars(overview, row['rent'])}" * (row["rent"] >= CENT)
        price = "up to " * (not overview.single) + number(row["shadow_price"])
        return f"{name}: it binds{hours}, at a shadow price of {price} $/MWh{rent}"
    return f"{name}: it is breached{hours}"


def _redispatch(overview: Overview) -> str:
    if not overview.count("redispatch_mw"):
        return ""
    moved = _joined(energy(overview.total("redispatch_mw"), overview.single))
    return f"The redispatch, up and down added, comes to {moved}."


def _money(overview: Overview) -> str:
    if not overview.count("generation_cost"):
        return "No cost of generation is shown, as not every unit has one."
    words = f"Generation costs {_dollars(overview, overview.total('generation_cost'))}"
    if overview.start_cost >= CENT:
        starts = counted(overview.starts, "start")
        words += f", and {starts} another {_joined(money(overview.start_cost))}"
    return f"{words}."


def _penalties(overview: Overview) -> str:
    if not (paid := overview.penalties):
        return ""
    parts = [f"{_dollars(overview, total)} for {name}" for name, total in paid.items()]
    cost = _dollars(overview, overview.total("cost") + overview.start_cost * (not overview.single))
    which = f": {', '.join(parts)}" if len(paid) > 1 else f", all for {next(iter(paid))}"
    return (
        f"Penalties come to {_dollars(overview, sum(paid.values()))}{which}. "
        "They are the prices that were set on breaches, and not money that is spent."
    ) + f" Money and penalties make a total cost of {cost}." * bool(overview.count("cost"))


def _security(overview: Overview) -> str:
    units, branches, groups = overview.study.problem.asked_for
    if not (overview.count("price") and len(units) + len(branches) + len(groups)):
        return ""
    more, plain = overview.total("security_cost"), overview.total("dcopf_cost")
    share = f" ({percent(more / plain)})" if plain > 0 else ""
    words = (
        f"surviving the outages adds {_dollars(overview, more)}{share} to the cost of generation"
    )
    if overview.planned:
        words += ", given the plan. What the plan itself pays for security comes on top, and a "
        words += "study with --outages none would show it"
    if overview.count("penalty_price"):
        where = counted(overview.count("price"), "instance")
        return f"In the {where} where no penalty sets the prices, {words}."
    return f"S{words[1:]}."


def _response(overview: Overview) -> str:
    series = overview.series
    if not overview.count("spare_mw"):
        return ""
    spare = series["spare_mw"]
    at = int(np.nanargmin(spare.round(2)))
    pair = (
        f"the other units can add {number(series['response_mw'][at], 1)} MW against a loss of "
        f"{number(series['loss_mw'][at], 1)} MW."
    )
    if overview.single:
        return f"In the tightest outage {pair}"
    tight = int((spare <= TOLERANCE_MW).sum())
    none = f"There is no response to spare in {counted(tight, 'instance')}. " * bool(tight)
    return f"{none}Response is tightest at {overview.study.name(at)}, where {pair}"


def _in_ac(overview: Overview) -> str:
    if not (ac := overview.ac):
        return ""
    if overview.single:
        words = f"The dispatch {'fails' if ac.failing else 'passes'} the AC check"
        words += ", as a state has no solution." if ac.unsolved else "."
    else:
        words = (
            f"The AC check fails in {counted(ac.failing, 'instance')}"
            if ac.failing
            else "The AC check passes every dispatch"
        )
        words += (
            f", {ac.unsolved:,} of them with a state that has no solution." if ac.unsolved else "."
        )
    if overview.count("ac_percent"):
        in_ac, in_dc = (
            number(overview.highest(name), 1) for name in ("ac_percent", "ac_dc_percent")
        )
        losses = _joined(energy(overview.total("ac_losses_mw"), overview.single))
        losses += overview.totals.coverage("losses_mw")
        low, high = (
            overview.lowest("ac_lowest_voltage_pu"),
            overview.highest("ac_highest_voltage_pu"),
        )
        words += (
            f" The worst loading is {in_ac}% in AC, against {in_dc}% in DC. Losses come to "
            f"{losses}, and voltages run from {number(low, 3)} to {number(high, 3)} per unit."
        )
    if overview.count("ac_cost_over_dc"):
        more = _dollars(overview, overview.total("ac_cost_over_dc"))
        words += f" Losses and security in AC add {more} to the cost in DC, with any penalties."
    return words


def _plan(overview: Overview) -> str:
    if (gap := overview.highest("window_gap")) is None:
        return ""
    return f"The plan of each window is proven to be within {percent(gap, 2)} of its least cost."


def _dollars(overview: Overview, value: float) -> str:
    return _joined(money(value, overview.single))


def _joined(amount: Amount) -> str:
    return "\N{NO-BREAK SPACE}".join(amount)
