"""Answers in words, for the terminal."""

from collections import Counter

import numpy as np

from grid.wording import counted
from scopf.answers import Answer
from scopf.handles import Case

_LISTED_UNITS = 12


def heading(case: Case) -> str:
    """The grid and what it must survive."""
    return repr(case).removeprefix("<Case ").removesuffix(">")


def instance_name(position: int, answer: Answer) -> str:
    if answer.id is None:
        return f"instance {position + 1}"
    name = str(answer.id)
    return name if name.isprintable() else repr(name)


def status_line(answer: Answer) -> str:
    """'optimal, cost 75,625.83 $/h, bound 75,500.00, gap 0.166%, 0.052 s'."""
    result = answer.result
    parts: list[str] = [result.status]
    if result.status == "infeasible":
        parts.append("no secure dispatch exists")
    elif result.status == "unknown":
        parts.append("no dispatch")
    if result.cost is not None:
        overloads = f" ({result.overload_cost:,.2f} of it for overloads)"
        parts.append(f"cost {result.cost:,.2f} $/h{overloads * (result.overload_cost >= 0.005)}")
    if result.lower_bound is not None:
        parts.append(f"bound {result.lower_bound:,.2f}")
    if result.gap is not None:
        parts.append(f"gap {result.gap:.3%}")
    parts.append(f"{result.seconds:.3f} s")
    return ", ".join(parts + ["interrupted"] * result.interrupted)


def reasons(answer: Answer, most: int, prices: bool) -> list[str]:
    """The breaches, the diagnosis and the prices, with at most `most` entries in each list."""
    lines = []
    if verdict := answer.result.verdict:
        grid = answer.case._problem.case
        lines += [violation.describe(grid) for violation in verdict.violations[:most]]
        if verdict.violation_count > most:
            lines.append(f"and {verdict.violation_count - most:,} more; see --json")
    if answer.diagnosis:
        lines += answer.diagnosis.text.splitlines()
    if prices:
        lines += _price_lines(answer, most)
    return lines


def _price_lines(answer: Answer, most: int) -> list[str]:
    grid, prices = answer.case._problem.case, answer.prices
    if prices is None:
        return []
    low, high = int(prices.nodal.argmin()), int(prices.nodal.argmax())
    lines = [
        f"prices from {prices.nodal[low]:,.2f} $/MWh at bus {grid.bus_ids[low]} "
        f"to {prices.nodal[high]:,.2f} at bus {grid.bus_ids[high]}"
    ]
    if prices.security_cost is not None:
        lines.append(f"security costs {prices.security_cost:,.2f} $/h over the plain DC-OPF")
    binding = [(price, f"response to losing {lost.name(grid)}") for lost, price in prices.reserves]
    for pair in prices.binding:
        state = f"after losing {pair.outage.name(grid)}" if pair.outage else "with no outage"
        binding.append((pair.shadow_price, f"{grid.branch_name(pair.branch)} {state}"))
    binding.sort(key=lambda item: -abs(item[0]))
    lines += [f"binding at {price:,.2f} $/MWh: {what}" for price, what in binding[:most]]
    if len(binding) > most:
        lines.append(f"and {len(binding) - most:,} more; see --json or --report")
    return lines


def dispatch_lines(answer: Answer) -> list[str]:
    """The largest outputs, in the order of the gen table."""
    grid, dispatch = answer.case._problem.case, answer.result.dispatch_mw
    if dispatch is None:
        return []
    shown = np.sort(np.argsort(-np.abs(dispatch), kind="stable")[:_LISTED_UNITS])
    lines = [f"{'generator':>9} {'bus':>7} {'MW':>10} {'Pmin':>9} {'Pmax':>9}"]
    for unit in shown:
        lines.append(
            f"{grid.gen_rows[unit]:>9} {grid.bus_ids[grid.gen_bus[unit]]:>7} "
            f"{dispatch[unit]:>z10.2f} {grid.pmin_mw[unit]:>9.1f} {grid.pmax_mw[unit]:>9.1f}"
        )
    if rest := grid.units - len(shown):
        lines.append(f"and {counted(rest, 'smaller output')}; --out and --json give them all")
    return lines


def tally(answers: list[Answer]) -> str:
    """'24 instances: 23 optimal, 1 infeasible'."""
    statuses = Counter(answer.result.status for answer in answers).most_common()
    counts = ", ".join(f"{count:,} {status}" for status, count in statuses)
    return f"{counted(len(answers), 'instance')}: {counts}"
