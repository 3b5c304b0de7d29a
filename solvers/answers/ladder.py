"""The rungs on the way to a proven gap: the prediction, the descent, and the exact solver."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from grid.checker import Checker
from grid.conditions import Conditions
from grid.held import Held
from grid.problem import Problem
from grid.support.arrays import Floats, Ints
from grid.verdict import KINDS, Verdict
from solvers.dual.bounder import Bounder
from solvers.errors import FalseBound, SolverError
from solvers.result import Outcome
from solvers.screen.cuts import parts_of
from solvers.settings import SolverSettings
from solvers.solver import Solver
from solvers.soundness import LEAST_GAP, contradicts

_AIM = 0.95  # of the gap, as the ascent knows a curved cost only roughly
_ON_BRANCH = np.isin(KINDS, ("line", "angle"))


def judged(
    checker: Checker, conditions: Conditions, dispatch_mw: Floats, held: Held
) -> list[Outcome]:
    """The checker's word on a batch of dispatches. Each takes an equal share of the time."""
    started = time.perf_counter()
    verdicts = checker.check_many(conditions, dispatch_mw, 0, held)
    seconds = (time.perf_counter() - started) / len(verdicts)
    return [
        Outcome(
            status="secure" if verdict.secure else "insecure",
            seconds=seconds,
            cost=verdict.cost,
            dispatch_mw=dispatch_mw[row],
            verdict=verdict,
            overload_cost=verdict.overload_cost,
            shortfall_cost=verdict.shortfall_cost,
            **held[row].parts(),
        )
        for row, verdict in enumerate(verdicts)
    ]


def within_bounds(problem: Problem, conditions: Conditions, dispatch_mw: Floats) -> Floats:
    """Predictions moved between their floors and ceilings, which the checker does not judge.

    Each island keeps its total output as far as its units have room, and they share by that room.
    No load is shed for it.
    """
    if not conditions.bounded:
        return dispatch_mw
    case = problem.case
    low, high = conditions.dispatch_range_mw(case, *conditions.output_limits_mw(case))
    moved, island = dispatch_mw.clip(low, high), problem.topology.island[case.gen_bus]
    for units in island == np.unique(island)[:, None]:
        missing = ((dispatch_mw - moved) @ units)[:, None]
        room = np.minimum(np.where(missing > 0, high - moved, moved - low), abs(missing)) * units
        room[:, case.first_shed :] *= missing < 0
        total = np.maximum(room.sum(axis=1, keepdims=True), abs(missing))
        moved = moved + missing * room / np.maximum(total, 1e-12)
    return moved


def bounded(
    bounder: Bounder, conditions: Conditions, outcomes: Sequence[Outcome], watched: Ints, gap: float
) -> list[Outcome]:
    """Checked dispatches, each with a bound that took no LP, and need prove no less than `gap`."""
    bounder.prepare(len(outcomes))
    started, verdicts = time.perf_counter(), [_verdict(outcome) for outcome in outcomes]
    dispatch, costs = (
        np.array([o.dispatch_mw for o in outcomes]),
        np.array([o.cost for o in outcomes]),
    )
    held = Held.stacked([outcome.held for outcome in outcomes])
    hints = [np.concatenate([watched, *_lines_that_matter(outcome)]) for outcome in outcomes]
    enough = None
    if gap:
        enough = np.where([v.allowed for v in verdicts], costs - _AIM * gap * np.abs(costs), np.inf)
    bounds = bounder.bounds(conditions, dispatch, held, costs, hints, enough).tolist()
    seconds = (time.perf_counter() - started) / len(outcomes)
    if bounder.problem.shortfall_penalty is not None:
        # The bound is for points that cost no more than the dispatch. If it is not one, none may.
        pairs = zip(bounds, verdicts, strict=True)
        bounds = [bound if v.allowed else min(bound, v.cost) for bound, v in pairs]
    return [
        _with_bound(outcome, bound, outcome.seconds + seconds, outcome.failure)
        for outcome, bound in zip(outcomes, bounds, strict=True)
    ]


def is_proven(outcome: Outcome, gap: float) -> bool:
    return outcome.gap is not None and outcome.gap <= max(gap, LEAST_GAP)


def as_answer(prediction: Outcome, gap: float) -> Outcome:
    """What a bounded prediction is worth on the ladder. One that breaks a hard limit is nothing."""
    if prediction.verdict is None or not prediction.verdict.allowed:
        return Outcome("unknown", prediction.seconds, lower_bound=prediction.lower_bound)
    return _labelled(replace(prediction, method="prediction"), gap)


def descended(
    solver: Solver,
    bounder: Bounder,
    conditions: Conditions,
    prediction: Outcome,
    watched: Ints,
    settings: SolverSettings,
    to_the_end: bool,
) -> Outcome:
    """The second rung. Unless it must go `to_the_end`, it stops once it is within the gap."""
    first, enough, gap = as_answer(prediction, settings.gap), -math.inf, settings.gap
    if (bound := first.lower_bound) is not None and not to_the_end:
        enough = bound / (1 - gap if bound > 0 else 1 + gap)
    if (left := _time_left(settings, first)) is None:
        return first
    seed, held = prediction.dispatch_mw, prediction.held
    try:
        later = solver.recover(conditions, seed, settings=left, good_enough=enough, dc_flow_mw=held)
    except SolverError as error:
        return replace(first, failure=f"the solver failed: {error}")
    best = _best_of(first, later, gap)
    if later.dispatch_mw is None or later.interrupted or is_proven(best, gap):
        return best
    [later] = bounded(bounder, conditions[None], [later], watched, gap)
    return _best_of(first, later, gap)


def prove(
    solver: Solver,
    conditions: Conditions,
    first: Outcome,
    settings: SolverSettings,
    on_progress: Callable[[Outcome], None] | None = None,
) -> Outcome:
    """The best of `first` and of a solve that starts from it, within the same time limit."""
    left = _time_left(settings, first)
    if first.dispatch_mw is None or first.interrupted or left is None:
        return first

    def progress(later: Outcome) -> None:
        if on_progress:
            on_progress(_best_of(first, later, settings.gap))

    last = solver.solve(conditions, first, settings=left, on_progress=on_progress and progress)
    return _best_of(first, last, settings.gap)


def _time_left(settings: SolverSettings, so_far: Outcome) -> SolverSettings | None:
    if settings.time_limit is None:
        return settings
    left = settings.time_limit - so_far.seconds
    return settings.model_copy(update={"time_limit": left}) if left > 0 else None


def _best_of(first: Outcome, later: Outcome, gap: float) -> Outcome:
    """The cheaper dispatch with the higher bound, so that a rung cut short loses nothing."""
    cheaper = first.cost is None or (later.cost is not None and later.cost <= first.cost)
    best = replace(later if cheaper else first, interrupted=later.interrupted)
    bounds = [result.lower_bound for result in (first, later) if result.lower_bound is not None]
    bound = math.inf if later.status == "infeasible" else max(bounds, default=None)
    seconds, failure = first.seconds + later.seconds, later.failure or first.failure
    return _labelled(_with_bound(best, bound, seconds, failure), gap)


def _with_bound(
    outcome: Outcome, bound: float | None, seconds: float, failure: str | None
) -> Outcome:
    """A dispatch that the problem allows can undercut a true bound only by the tolerances."""
    verdict = outcome.verdict
    if bound is not None and verdict and bound > verdict.cost and verdict.allowed:
        unpriced = verdict.breaches.excess_mw[verdict.breaches.cost == 0]
        if contradicts(bound, verdict.cost, float(unpriced.sum())):
            failure, bound = f"the solver failed: {FalseBound.against(bound, verdict.cost)}", None
        else:
            bound = verdict.cost
    known = bound if bound is not None and math.isfinite(bound) else None
    return replace(outcome, lower_bound=known, seconds=seconds, failure=failure)


def _labelled(outcome: Outcome, gap: float) -> Outcome:
    if not outcome.secure:
        return outcome
    return replace(outcome, status="optimal" if is_proven(outcome, gap) else "secure")


def _lines_that_matter(outcome: Outcome) -> list[Ints]:
    """Those that a dispatch overloads, and those that held back the descent that found it."""
    breaches = _verdict(outcome).breaches
    lines = [breaches.element[_ON_BRANCH[breaches.kind]]]
    if outcome.cuts:
        lines.append(parts_of(np.array([cut.cell for cut in outcome.cuts]))[0])
    return lines


def _verdict(outcome: Outcome) -> Verdict:
    assert outcome.verdict is not None
    return outcome.verdict
