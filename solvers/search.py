"""The state of one solve: the best checked dispatch, the best bound, and their history."""

from collections.abc import Callable

import numpy as np

from grid.arrays import Floats, Ints
from grid.checker import Checker, Verdict
from grid.problem import TOLERANCE_MW
from solvers.descent import Candidate, descend, start_pattern
from solvers.instance import Instance
from solvers.lp import INF, SolverError
from solvers.result import Outcome, Progress, Status, relative_gap
from solvers.settings import SolverSettings

_DESCENT_ROUNDS = 30
_TIE = 1e-5
_ROUNDING = 1e-8  # the gap that LP arithmetic leaves when none is left in theory


class GoodEnough(Exception):
    """The caller has the dispatch that it asked for."""


class Search:
    """Optimisers report here. Nothing becomes the incumbent without the checker's word."""

    def __init__(
        self,
        instance: Instance,
        checker: Checker,
        settings: SolverSettings,
        on_progress: Callable[[Outcome], None] | None = None,
    ) -> None:
        self.instance, self.settings, self.effort = instance, settings, instance.effort
        self.gap = max(settings.gap, _ROUNDING)
        self.lower_bound = -INF  # on the instance's objective; inf once proven infeasible
        self.good_enough = -INF  # a checked dispatch at or below this ends the solve
        self.interrupted = False
        self.bound_cuts: Ints = np.zeros(0, dtype=np.int64)
        self._checker, self._on_progress = checker, on_progress
        self._best: tuple[Candidate, Verdict, str] | None = None
        self._trace: list[Progress] = []

    @property
    def best(self) -> Candidate | None:
        return self._best[0] if self._best else None

    @property
    def value(self) -> float:
        return self._best[0].value if self._best else INF

    @property
    def target(self) -> float:
        """The bound that proves the gap. What cannot cost less than this needs no search."""
        if self._best is None:
            return INF
        return self.value - 0.999 * self.gap * max(abs(self.value), 1.0)

    @property
    def proven(self) -> bool:
        return self.lower_bound >= self.target

    def nodes_left(self) -> float:
        """The node limit starts to bite only once there is a dispatch to return."""
        limit = self.settings.node_limit
        return INF if limit is None or self._best is None else limit - self.effort.nodes

    def improves(self, value: float) -> bool:
        """A near tie goes to the incumbent: it keeps neighbouring labels alike."""
        return value + min(_TIE, self.gap / 10) * abs(value) < self.value

    def offer(self, candidate: Candidate, method: str) -> None:
        """Take a dispatch if it is better and the checker agrees with the optimiser's screen."""
        if not self.improves(candidate.value):
            return
        verdict = self._checker.check(self.instance.loads_mw, candidate.dispatch)
        soft = self.instance.problem.overload_penalty is not None
        if verdict.secure or (soft and verdict.other_violation_mw <= TOLERANCE_MW):
            self._best = candidate, verdict, method
            self._record()
            if candidate.value <= self.good_enough:
                raise GoodEnough

    def descend(self, seed: Floats, rounds: int = _DESCENT_ROUNDS) -> bool:
        """Run the descent and offer its best, even if time runs out. True at a local optimum."""
        found: list[Candidate] = []

        def keep(candidate: Candidate) -> None:
            found.append(candidate)
            if candidate.value <= self.good_enough or (self._on_progress and self._best is None):
                self.offer(candidate, "descent")

        try:
            return descend(start_pattern(self.instance, seed), keep, rounds)
        except SolverError:
            return False  # a heuristic may fail; the master is behind it
        finally:
            if found:
                self.offer(found[-1], "descent")

    def raise_bound(self, bound: float) -> None:
        if bound > self.lower_bound:
            self.lower_bound = bound
            self._record()

    def _record(self) -> None:
        result = self.result()
        self._trace.append(Progress(result.seconds, result.lower_bound, result.cost))
        if self._on_progress:
            self._on_progress(self.result())

    def result(self) -> Outcome:
        """The state so far. A bound on another objective than cost is not reported."""
        problem, effort = self.instance.problem, self.effort
        on_cost = self.instance.objective is problem.case.costs
        bound = self.lower_bound if on_cost and np.isfinite(self.lower_bound) else None
        status: Status = "infeasible" if self.lower_bound == INF else "unknown"
        cost = dispatch = verdict = None
        overload_cost, method, cuts = 0.0, "", self.bound_cuts
        if self._best:
            best, verdict, method = self._best
            method = method if on_cost else "fr-ccga"
            dispatch, cuts = best.dispatch, np.union1d(best.cuts, cuts)
            overload_cost = (problem.overload_penalty or 0.0) * verdict.overload_mw
            cost = problem.case.costs.total(dispatch) + overload_cost
            status = "secure"
            if bound is not None:
                bound = min(bound, cost)  # rounding can leave it a hair above
                status = "optimal" if relative_gap(cost, bound) <= self.gap else "secure"
            if not verdict.secure:
                status = "insecure"
        return Outcome(
            status=status,
            seconds=effort.elapsed(),
            cost=cost,
            lower_bound=bound,
            dispatch_mw=dispatch,
            verdict=verdict,
            overload_cost=overload_cost,
            method=method,
            trace=tuple(self._trace),
            interrupted=self.interrupted,
            lp_solves=effort.lp_solves,
            nodes=effort.nodes,
            cuts=cuts,
        )
