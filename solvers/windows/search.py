"""The search for a window's plan: solve the model, settle its solution, and mend what it missed."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from grid.support.arrays import Floats, Ints
from solvers.errors import FalseBound, OutOfTime
from solvers.lp.live import INF, Solution
from solvers.result import relative_gap
from solvers.settings import SolverSettings
from solvers.soundness import BREACH_MW, LEAST_GAP, contradicts
from solvers.windows.milp import Found, Stop
from solvers.windows.model import WHOLE, WindowModel
from solvers.windows.settling import settle
from solvers.windows.window import Plan, Window

# Work is simplex steps × coefficients. Unlike a time limit, it gives the same plan on any machine.
_WINDOW_WORK, _INSTANCE_WORK = 2.6e8, 5e7  # a few seconds, and a few more for a day of hours
_PATIENCE = 10  # budgets, while there is no plan at all, or the model misjudged the best one
_NODE_STEPS = 1000  # of the simplex method, roughly, for each node of a search
_LEAST_NODES, _MOST_NODES = 1, 2**31 - 1
_SEARCH_SHARE = 0.8  # of the time that is left; the rest completes the solution
_TIGHTER = 4
_GUARDED = 0.03  # the share of a limit within which other plans are likely to break it
_NEARBY_GAP = 0.001  # there is no bound to be had nearby, so only the plan's cost counts


def usual_budget(window: Window) -> float:
    """The work after which no further search for a proof begins."""
    return _WINDOW_WORK + _INSTANCE_WORK * window.kept


@dataclass(eq=False)
class PlanSearch:
    """`budget` is inf where the gap must be proven."""

    model: WindowModel
    settings: SolverSettings  # for each instance
    gap: float
    budget: float
    bound: float = -INF  # inf once it is proven that there is no plan
    work: float = 0.0
    _best: tuple[Plan, Solution] | None = None
    _last: Solution | None = None  # that was settled

    @property
    def cost(self) -> float:
        return INF if self._best is None or self._best[0].cost is None else self._best[0].cost

    @property
    def proven(self) -> bool:
        if self._best is None:
            return self.bound == INF
        return relative_gap(self.cost, self.bound) <= max(self.gap, LEAST_GAP)

    def run(self) -> Plan | None:
        """The best plan, with its bound: first from near the LP's solution, then from anywhere."""
        with suppress(OutOfTime):
            self.model.warm_up()
            if relaxed := self._relax():
                self._settle(self._nearby(relaxed))
                self._anywhere()
        if self._best is None:
            return None
        if self.model.solver.margins:  # the model keeps them for units that are off, too
            return self._best[0]
        if contradicts(self.bound, self.cost, BREACH_MW):
            raise FalseBound.against(self.bound, self.cost)
        bound = min(self.bound, self.cost)
        return replace(self._best[0], lower_bound=bound, gap=relative_gap(self.cost, bound))

    def _allowed(self) -> float:
        return self.budget * (1 if self._best else _PATIENCE)

    def _relax(self) -> Solution | None:
        relaxed = self.model.relax()
        self.bound = max(self.bound, relaxed.value if relaxed else INF)
        return relaxed

    def _nearby(self, relaxed: Solution) -> Solution | None:
        """Keep the units that the LP has wholly on or off throughout, and choose the others.

        The search is repeated while the rows that its solution turns out to break cost much.
        """
        model, values = self.model, relaxed.at(self.model.lp.binaries)
        if (np.abs(values - values.round()) <= WHOLE).all():
            return model.completed(relaxed.x)
        model.guard(relaxed, _GUARDED)
        best: Solution | None = None
        steady, state = model.choices.free, relaxed.at(model.on)[0].round()
        usual = usual_budget(model.window)
        while self.work < _PATIENCE * usual:
            steady = steady & (np.abs(relaxed.at(model.on) - state) <= WHOLE).all(axis=0)
            fixed = model.on[steady], state[steady.nonzero()[1]]
            enough = self.bound + self.gap * abs(self.bound)
            found = self._search(fixed, best, _NEARBY_GAP, enough, usual)
            if found.x is None:
                break
            rows, solution = model.lp.rows, model.completed(found.x)
            if solution and (best is None or solution.value < best.value):
                best = solution
            fair = best and relative_gap(best.value, found.value) <= max(self.gap, _NEARBY_GAP)
            if fair or model.lp.rows == rows or not (again := self._relax()):
                break
            relaxed = again
        return best

    def _anywhere(self) -> None:
        """Each round raises the bound, and mends the model where its last solution misled."""
        lp, gap, rows, finished = self.model.lp, self.gap, -1, True
        nothing = np.zeros(0, dtype=np.int64), np.zeros(0)
        while not self.proven and self.work < self._allowed():
            if self._last is not None:
                self.model.watch(self._last)
            if not len(lp.binaries) or (lp.rows == rows and (gap <= LEAST_GAP or not finished)):
                return
            # With nothing to mend, what is left is the search's own gap, and the chords' error.
            gap, rows = gap / _TIGHTER if lp.rows == rows else gap, lp.rows
            start = self._best and self._best[1]
            found = self._search(nothing, start, gap, -INF, self._allowed() - self.work)
            self.bound, finished = max(self.bound, found.bound), found.finished
            if found.x is None:
                return
            if not self.proven:
                self._settle(self.model.completed(found.x))

    def _search(
        self,
        fixed: tuple[Ints, Floats],
        start: Solution | None,
        gap: float,
        enough: float,
        work: float,
    ) -> Found:
        lp = self.model.lp
        nodes = int(np.clip(work / (lp.size * _NODE_STEPS), _LEAST_NODES, _MOST_NODES))
        seconds = _SEARCH_SHARE * self.model.effort.seconds_left()
        found = lp.search(fixed, start.x if start else None, Stop(gap, enough, nodes, seconds))
        self.work += found.work
        return found

    def _settle(self, solution: Solution | None) -> None:
        self._last = solution if solution and solution.value < self.cost else None
        if solution := self._last:
            plan = settle(self.model, solution, self.settings)
            if plan.cost is not None and plan.cost < self.cost:
                self._best = plan, solution
