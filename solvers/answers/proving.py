"""Go on from a recovered dispatch until its gap is proven."""

from collections.abc import Callable
from dataclasses import replace

from grid.conditions import Conditions
from solvers.result import Outcome, relative_gap
from solvers.settings import SolverSettings
from solvers.solver import Solver


def prove(
    solver: Solver,
    conditions: Conditions,
    first: Outcome,
    settings: SolverSettings,
    on_progress: Callable[[Outcome], None] | None = None,
) -> Outcome:
    """The best of `first` and of a solve that starts from it, within the same time limit."""
    left = None if settings.time_limit is None else settings.time_limit - first.seconds
    if first.dispatch_mw is None or first.interrupted or (left is not None and left <= 0):
        return first

    def progress(later: Outcome) -> None:
        if on_progress:
            on_progress(_best_of(first, later, settings.gap))

    remaining = settings.model_copy(update={"time_limit": left})
    last = solver.solve(conditions, first, settings=remaining, on_progress=progress)
    return _best_of(first, last, settings.gap)


def _best_of(first: Outcome, later: Outcome, gap: float) -> Outcome:
    """The cheaper dispatch with the higher bound, so that a proof cut short loses nothing."""
    assert first.cost is not None
    best, cost = first, first.cost
    if later.cost is not None and later.cost <= cost:
        best, cost = later, later.cost
    bounds = [result.lower_bound for result in (first, later) if result.lower_bound is not None]
    bound = min(max(bounds), cost) if bounds else None
    status = best.status
    if best.secure and bound is not None:
        proven = later.status == "optimal" or relative_gap(cost, bound) <= gap
        status = "optimal" if proven else "secure"
    seconds = first.seconds + later.seconds
    return replace(
        best, status=status, lower_bound=bound, seconds=seconds, interrupted=later.interrupted
    )
