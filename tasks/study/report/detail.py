"""One instance in full."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from grid.checker import Checker
from grid.conditions import Conditions
from grid.problem import TOLERANCE_MW, Problem
from grid.support.arrays import Floats
from solvers.answers.answer import Answer
from solvers.answers.naming import Naming
from solvers.answers.records import angle_records
from solvers.explain.prices import Prices
from solvers.result import Outcome
from tasks.study.limits import Priced, priced_limits, ratings
from tasks.study.report.overview import Overview
from tasks.study.report.tiles import tiles
from tasks.study.study import Row, Study
from tasks.study.tables import curtailed_mw, generators, unit_costs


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
        return 100 * abs(self.flow_mw) / max(self.limit_mw, 1e-9)

    @property
    def overloaded(self) -> bool:
        return abs(self.flow_mw) > self.limit_mw + TOLERANCE_MW


def detail(study: Study, row: Row, most: int) -> dict[str, Any]:
    """What the page shows of an instance, with at most `most` breaches."""
    position, answer, alone = row.position, row.answer, Overview(study, row)
    naming, conditions = study.naming, study.conditions(row)
    problem, found, prices = study.problem.under(conditions), answer.findings, answer.prices
    shown: dict[str, Any] = {"position": position, "name": study.name(position), "answer": answer}
    shown["tiles"] = tiles(alone)
    if found is None:
        return shown
    lost = zip(found.lost_load_outages.tolist(), found.lost_load_mw.tolist(), strict=True)
    breaches = naming.violations(found.breaches, min(found.violation_count, most))
    binding = priced_limits(study.problem, conditions, answer)
    checked = answer.ac.as_checked(conditions) if answer.ac else conditions
    return shown | {
        "breaches": [*zip(breaches, *ratings(study.problem, conditions, answer), strict=False)],
        "binding": [_binding(naming, one) for one in binding],
        "units": _units(naming, problem, conditions, answer),
        "moves": _moves(problem, answer),
        "stores": alone.stores(),
        "penalty_prices": alone.count("penalty_price") > 0,
        "loadings": _worst_loadings(naming, study.answerer.checker, checked, answer.outcome),
        "ac": alone.ac and alone.ac.tables(most),
        "buses": _buses(problem, conditions, prices) if prices else [],
        "lost_load": [
            (naming.state(naming.outage(code)), mw)
            for code, mw in sorted(lost, key=lambda x: -x[1])
        ],
        "transfers": _transfers(problem, answer),
        "shifters": _shifters(problem, answer),
        "angles": angle_records(naming, found),
    }


def _worst_loadings(
    naming: Naming, checker: Checker, conditions: Conditions, result: Outcome
) -> list[Loading]:
    """The most loaded line with no outage and after each outage, highest first."""
    dispatch, held = result.dispatch_mw, result.held
    assert dispatch is not None
    verdict = checker.check(conditions, dispatch, listed=0, dc_flow_mw=held)
    problem, grid = verdict.problem, verdict.problem.case

    def worst(state: str, signal: float | None, flows: Floats, limits: Floats) -> Loading:
        if not np.isfinite(limits).any():
            return Loading(state, signal, None, 0.0, np.inf)
        shares = np.abs(flows) / np.maximum(limits, 1e-9)
        line = int(np.where(np.isfinite(limits), shares, -1).argmax())
        name = grid.branch_name(line)
        return Loading(state, signal, name, float(flows[line]), float(limits[line]))

    signals = dict(zip(problem.gen_outages.tolist(), verdict.signals.tolist(), strict=True))
    loadings = [worst("no outage", None, verdict.flows_mw, problem.limit_mw)]
    for outages, after in checker.outage_flows(conditions, dispatch, dc_flow_mw=held):
        for outage, flows in zip(outages, after, strict=True):
            signal = signals[outage.index] if outage.kind == "generator" else None
            loadings.append(worst(naming.state(outage), signal, flows, problem.outage_limit_mw))
    return sorted(loadings, key=lambda loading: -round(loading.percent, 3))


def _moves(problem: Problem, answer: Answer) -> list[tuple[str, float, float]]:
    if not (moved := answer.redispatch):
        return []
    names = map(problem.case.unit_name, moved.units.tolist())
    return list(zip(names, moved.from_mw.tolist(), moved.to_mw.tolist(), strict=True))


def _binding(naming: Naming, one: Priced) -> tuple[Any, ...]:
    words = naming.state(one.outage), naming.limit(one.kind, one.element)
    return *words, one.flow_mw, one.limit_mw, one.shadow_price


def _units(
    naming: Naming, problem: Problem, conditions: Conditions, answer: Answer
) -> list[dict[str, Any]]:
    """Each running unit's output and limits, also as percentages of one axis for all units."""
    grid, dispatch = problem.case, answer.outcome.dispatch_mw
    assert dispatch is not None
    marks = np.stack([np.zeros(grid.units), dispatch, grid.pmin_mw, grid.pmax_mw])
    finite = marks[np.isfinite(marks) & generators(grid)]
    zero, output, low, high = np.interp(marks, (finite.min(), finite.max() + 1e-9), (0, 100))
    costs = unit_costs(naming.case, conditions, dispatch)
    curtailed = curtailed_mw(naming, conditions, dispatch)
    shown = (grid.units_on | (dispatch != 0)) & generators(grid)
    return [
        {
            "name": grid.unit_name(unit),
            "fuel": None if naming.fuels is None else naming.fuels[unit],
            "starts": bool(answer.step and answer.step.starts[unit]),
            "mw": dispatch[unit],
            "pmin": grid.pmin_mw[unit],
            "pmax": grid.pmax_mw[unit],
            "curtailed": curtailed[unit],
            "cost": costs[unit],
            "range": (low[unit], high[unit] - low[unit]),
            "bar": (min(zero[unit], output[unit]), abs(output[unit] - zero[unit])),
        }
        for unit in np.argsort(-dispatch, kind="stable").tolist()
        if shown[unit]
    ]


def _buses(problem: Problem, conditions: Conditions, prices: Prices) -> list[dict[str, Any]]:
    nodal = prices.nodal
    axis = (min(nodal.min(), 0.0), max(nodal.max(), 0.0) + 1e-9)
    zero, ends = np.interp(0.0, axis, (0, 100)), np.interp(nodal, axis, (0, 100))
    return [
        {
            "id": problem.case.bus_name(bus).removeprefix("bus "),
            "load": conditions.loads_mw[bus],
            "price": nodal[bus],
            "energy": prices.energy[bus],
            "loss": 0.0 if prices.loss is None else prices.loss[bus],
            "bar": (min(zero, ends[bus]), abs(ends[bus] - zero)),
        }
        for bus in np.argsort(-nodal.round(6), kind="stable").tolist()
    ]


def _shifters(problem: Problem, answer: Answer) -> list[tuple[Any, ...]]:
    """The branch, angle and range of each phase shifter that the case has in service."""
    grid, angles = problem.case, answer.outcome.shift_deg
    if not (shifters := grid.shifters) or angles is None:
        return []
    rows = zip(shifters.rows, angles, shifters.min_deg, shifters.max_deg, strict=True)
    places = {row: place for place, row in enumerate(grid.branch_rows.tolist())}
    return [(grid.branch_name(places[row]), *rest) for row, *rest in rows if row in places]


def _transfers(problem: Problem, answer: Answer) -> list[tuple[Any, ...]]:
    """The name, flow and limits of each DC line and interface."""
    grid, rows = problem.case, list[tuple[Any, ...]]()
    if lines := grid.dc_lines:
        chosen = answer.outcome.dc_flow_mw
        names = map(grid.dc_line_name, range(len(lines)))
        flows = lines.scheduled_mw if chosen is None else chosen
        rows += zip(names, flows, lines.min_mw, lines.max_mw, strict=True)
    if (limits := problem.interfaces) and answer.findings:
        labels, flows = (f"interface {n}" for n in limits.names), answer.findings.interface_flows_mw
        rows += zip(labels, flows, limits.min_mw, limits.max_mw, strict=True)
    return rows
