"""The working solver: exact solves and recoveries for one problem, instance after instance."""

from collections.abc import Callable

from grid.arrays import Floats
from grid.checker import Checker, require_vector
from grid.costs import Costs
from grid.problem import Problem
from solvers.ccga import ccga
from solvers.instance import Effort, Instance, distance_from
from solvers.limits import Limits
from solvers.lp import OutOfTime
from solvers.result import Result
from solvers.screening import Screen
from solvers.search import Search
from solvers.settings import Recovery, SolverSettings


class Solver:
    """Holds the factors that all instances share. A call's result depends on no earlier call."""

    def __init__(self, problem: Problem, settings: SolverSettings | None = None) -> None:
        self.problem = problem
        self.settings = settings or SolverSettings()
        self.checker = Checker(problem)
        self._screen = Screen(Limits(problem))

    def instance(
        self, loads_mw: Floats, objective: Costs | None = None, effort: Effort | None = None
    ) -> Instance:
        """These loads with an objective, which is the cost unless given."""
        require_vector("loads", loads_mw, self.problem.case.buses)
        objective = objective or self.problem.case.costs
        return Instance(self._screen, loads_mw, objective, effort or Effort())

    def solve(
        self,
        loads_mw: Floats,
        start: Result | Floats | None = None,
        *,
        settings: SolverSettings | None = None,
        on_progress: Callable[[Result], None] | None = None,
    ) -> Result:
        """The cheapest secure dispatch, with a proof of its gap: CCGA.

        `start` is a dispatch or a result for these loads or similar ones. `on_progress` hears of
        every better dispatch and bound. A limit, or Ctrl-C, returns the best so far.
        """
        settings = settings or self.settings
        instance = self.instance(loads_mw, effort=Effort(settings.time_limit))
        search = Search(instance, self.checker, settings, on_progress)
        seed, cuts = (start.dispatch_mw, start.cuts) if isinstance(start, Result) else (start, None)

        def work() -> None:
            if seed is not None:
                require_vector("start", seed, self.problem.case.units)
                search.descend(seed)
            ccga(search, cuts)

        return _run(work, search)

    def recover(
        self,
        loads_mw: Floats,
        seed_mw: Floats | None,
        method: Recovery = "descent",
        *,
        settings: SolverSettings | None = None,
    ) -> Result:
        """A secure dispatch from a prediction, or a proof that there is none.

        "descent" minimises cost from the seed, and FR-CCGA takes over if it finds nothing.
        "nearest" is FR-CCGA itself: the secure dispatch nearest to the seed in L1.
        """
        settings = settings or self.settings
        effort = Effort(settings.time_limit)
        if seed_mw is not None:
            require_vector("seed", seed_mw, self.problem.case.units)
        elif method == "nearest":
            raise ValueError("FR-CCGA needs a seed to stay near")

        if method == "nearest" and seed_mw is not None:
            return self._nearest(loads_mw, seed_mw, settings, effort)
        search = Search(self.instance(loads_mw, effort=effort), self.checker, settings)

        def work() -> None:
            search.descend(seed_mw)
            if search.best is None:
                ccga(search)

        return _run(work, search)

    def _nearest(
        self, loads_mw: Floats, seed_mw: Floats, settings: SolverSettings, effort: Effort
    ) -> Result:
        instance = self.instance(loads_mw, distance_from(seed_mw), effort)
        search = Search(instance, self.checker, settings)
        return _run(lambda: ccga(search), search)


def _run(work: Callable[[], None], search: Search) -> Result:
    try:
        work()
    except OutOfTime:
        pass
    except KeyboardInterrupt:
        search.interrupted = True
    return search.result()
