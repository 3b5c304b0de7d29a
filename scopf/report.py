"""`--report`: one HTML page that needs no network, no script and no other file."""

from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from grid.arrays import Floats
from grid.atomic import write_text
from grid.problem import TOLERANCE_MW, Problem
from scopf import summary
from scopf.answers import Answer

DETAILED = 5
"""Instances shown in full. Those that are not secure come first, then the most expensive."""


@dataclass(frozen=True)
class Loading:
    """The most loaded line in one state."""

    state: str
    signal: float | None  # n_s, after a generator outage
    branch: str | None  # None where no line has a limit
    flow_mw: float
    limit_mw: float

    @property
    def percent(self) -> float:
        return 100 * abs(self.flow_mw) / self.limit_mw

    @property
    def overloaded(self) -> bool:
        return abs(self.flow_mw) > self.limit_mw + TOLERANCE_MW


def write_report(path: Path, answers: list[Answer]) -> None:
    """Write the page atomically."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["number"] = _number
    template = environment.from_string((files("scopf") / "report.html").read_text("utf-8"))
    case = answers[0].case

    def urgency(position: int) -> tuple[bool, bool, float]:
        result = answers[position].result
        return result.secure, answers[position].diagnosis is None, -(result.cost or 0.0)

    detailed = sorted(sorted(range(len(answers)), key=urgency)[:DETAILED])
    page = template.render(
        grid=case._problem.case,
        size=summary.heading(case).removeprefix(f"{case.name}: "),
        model=_model_words(case._problem),
        bridges=[case._problem.case.branch_name(i) for i in case._problem.bridges_left_out],
        tally=summary.tally(answers),
        instances=[(summary.instance_name(*item), item[1]) for item in enumerate(answers)],
        details={position: _details(answers[position]) for position in detailed},
    )
    write_text(path, page)


def worst_loadings(answer: Answer) -> list[Loading]:
    """The most loaded line with no outage and after each outage, highest first."""
    problem, dispatch, verdict = (
        answer.case._problem,
        answer.result.dispatch_mw,
        answer.result.verdict,
    )
    if dispatch is None or verdict is None:
        return []
    grid = problem.case

    def worst(state: str, signal: float | None, flows: Floats, limits: Floats) -> Loading:
        line = int(np.where(np.isfinite(limits), np.abs(flows) / limits, -1).argmax())
        name = grid.branch_name(line) if np.isfinite(limits[line]) else None
        return Loading(state, signal, name, float(flows[line]), float(limits[line]))

    signals = dict(zip(problem.gen_outages.tolist(), verdict.signals.tolist(), strict=True))
    loadings = [worst("no outage", None, verdict.flows_mw, problem.limit_mw)]
    for outages, after in answer.case._checker.outage_flows(answer.loads_mw, dispatch):
        for outage, flows in zip(outages, after, strict=True):
            signal = signals[outage.index] if outage.kind == "generator" else None
            loadings.append(worst(outage.name(grid), signal, flows, problem.outage_limit_mw))
    return sorted(loadings, key=lambda loading: -round(loading.percent, 3))


def _details(answer: Answer) -> dict[str, Any]:
    return {
        "units": _units(answer),
        "loadings": worst_loadings(answer),
        "buses": _buses(answer),
        "angles": answer.angle_breaches(),
    }


def _units(answer: Answer) -> list[dict[str, Any]]:
    """Each unit's output and limits, also as percentages of one axis for all units."""
    grid, dispatch = answer.case._problem.case, answer.result.dispatch_mw
    if dispatch is None:
        return []
    marks = np.stack([np.zeros(grid.units), dispatch, grid.pmin_mw, grid.pmax_mw])
    finite = marks[np.isfinite(marks)]
    zero, output, low, high = np.interp(marks, (finite.min(), finite.max() + 1e-9), (0, 100))
    costs = grid.costs.per_unit(dispatch)
    return [
        {
            "name": grid.unit_name(unit),
            "mw": dispatch[unit],
            "pmin": grid.pmin_mw[unit],
            "pmax": grid.pmax_mw[unit],
            "cost": costs[unit],
            "range": (low[unit], high[unit] - low[unit]),
            "bar": (min(zero[unit], output[unit]), abs(output[unit] - zero[unit])),
        }
        for unit in np.argsort(-dispatch, kind="stable").tolist()
    ]


def _buses(answer: Answer) -> list[dict[str, Any]]:
    if answer.prices is None:
        return []
    prices, grid = answer.prices.nodal, answer.case._problem.case
    axis = (min(prices.min(), 0.0), max(prices.max(), 0.0) + 1e-9)
    zero, ends = np.interp(0.0, axis, (0, 100)), np.interp(prices, axis, (0, 100))
    return [
        {
            "id": grid.bus_ids[bus],
            "load": answer.loads_mw[bus],
            "price": prices[bus],
            "bar": (min(zero, ends[bus]), abs(ends[bus] - zero)),
        }
        for bus in np.argsort(-prices.round(6), kind="stable").tolist()
    ]


def _model_words(problem: Problem) -> str:
    words = [f"DC model {problem.dc_model}"]
    if len(problem.gen_outages):
        low, high = problem.gamma.min(), problem.gamma.max()
        words.append(f"γ = {low:g}" if low == high else f"γ from {low:g} to {high:g}")
    if problem.overload_penalty is not None:
        words.append(f"soft line limits at {problem.overload_penalty:,g} $/MW")
    return ", ".join(words)


def _number(value: float | None, digits: int = 2) -> str:
    if value is None:
        return "–"
    return f"{value:z,.{digits}f}".replace("inf", "∞").replace("-", "−")
