"""One cold solve of a large grid in a process of its own, watched from reading the case on."""

import time
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache

from benchmarks.measure import CASE1354, duration, isolated, progress
from grid.cases import load_problem_from
from grid.errors import InputError
from grid.settings import GridSettings
from solvers.result import Outcome
from solvers.settings import SolverSettings
from solvers.solver import Solver

USUAL_GAP = SolverSettings().gap


@dataclass(frozen=True)
class Solved:
    """Seconds count from when the case has been read, and so include the solver's start-up."""

    status: str
    outages: int = 0
    reading_seconds: float | None = None
    seconds: float | None = None
    first_seconds: float | None = None  # to the first dispatch
    cost: float | None = None
    bound: float | None = None
    gap: float | None = None
    peak_mb: float | None = None

    def cells(self, *names: str) -> dict[str, str]:
        """The table cells with these headings."""
        every = {
            "status": self.status,
            "outages": f"{self.outages:,}",
            "reading": duration(self.reading_seconds),
            "time": duration(self.seconds),
            "first dispatch": duration(self.first_seconds),
            "cost": "n/a" if self.cost is None else f"{self.cost:,.0f}",
            "bound": "n/a" if self.bound is None else f"{self.bound:,.0f}",
            "gap": "n/a" if self.gap is None else f"{self.gap:.3%}",
            "peak": "n/a" if self.peak_mb is None else f"{self.peak_mb:,.0f} MB",
        }
        return {name: every[name] for name in names}


class _Found(Exception):
    """Ends a solve of which only the first dispatch is wanted."""


def solve_once(
    grid: GridSettings,
    limit: float,
    scale: float = 1.0,
    *,
    gap: float = USUAL_GAP,
    to_first: bool = False,
) -> Solved:
    """Solve to `gap` within `limit` seconds, or only `to_first` dispatch."""
    _compile()
    changed = grid.model_dump(exclude_defaults=True, exclude={"case"})
    progress(f"{grid.case}: {', '.join(f'{k} {v}' for k, v in changed.items()) or 'default job'}")
    try:
        solved, peak = isolated(
            _solve, grid, SolverSettings(gap=gap, time_limit=limit), scale, to_first
        )
    except BrokenProcessPool:
        return Solved("killed")
    except InputError as error:
        return Solved(f"refused: {error}")
    return replace(solved, peak_mb=peak)


@cache
def _compile() -> None:
    """The first large solve after an installation compiles the kernels, and is not measured."""
    progress("compiling, unless that is cached")
    grid = GridSettings(case=CASE1354.case, outages="all", soft=True)
    isolated(_solve, grid, SolverSettings(node_limit=0), 1.0, False)


def _solve(grid: GridSettings, settings: SolverSettings, scale: float, to_first: bool) -> Solved:
    opened = time.perf_counter()
    problem = load_problem_from(grid)
    started, first, result = time.perf_counter(), None, None

    def heard(outcome: Outcome) -> None:
        nonlocal first, result
        if first is None and outcome.dispatch_mw is not None:
            first, result = time.perf_counter() - started, outcome
            if to_first:
                raise _Found

    with suppress(_Found):
        solver = Solver(problem, settings)
        result = solver.solve(scale * problem.case.load_mw, on_progress=heard)
        heard(result)
    assert result is not None
    times = started - opened, time.perf_counter() - started, first
    figures = result.cost, result.lower_bound, result.gap
    return Solved(result.status, len(problem.outages), *times, *figures)
