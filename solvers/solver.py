"""The working solver: exact solves and recoveries for one problem, instance after instance."""

import math
from collections.abc import Callable

from grid.arrays import Floats
from grid.checker import Checker, require_vector
from grid.costs import Costs
from grid.problem import Problem
from solvers.ccga import bound_and_descend, ccga
from solvers.descent import Candidate
from solvers.instance import Effort, Instance, distance_from
from solvers.limits import Limits
from solvers.lp import OutOfTime, SolverError
from solvers.result import Outcome
from solvers.screening import Screen
from solvers.search import GoodEnough, Search
from solvers.settings import Recovery, SolverSettings

_SEEDED_ROUNDS = 10  # a seed that needs more is no better than the relaxation's point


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
        start: Outcome | Floats | None = None,
        *,
        settings: SolverSettings | None = None,
        on_progress: Callable[[Outcome], None] | None = None,
    ) -> Outcome:
        """The cheapest secure dispatch, with a proof of its gap: CCGA.

        `start` is a dispatch or a result for these loads or similar ones. `on_progress` hears of
        every better dispatch and bound. A limit, or Ctrl-C, returns the best so far.
        """
        settings = settings or self.settings
        instance = self.instance(loads_mw, effort=Effort(settings.time_limit))
        search = Search(instance, self.checker, settings, on_progress)
        seed, cuts = (
            (start.dispatch_mw, start.cuts) if isinstance(start, Outcome) else (start, None)
        )

        def work() -> None:
            if seed is not None:
                require_vector("start", seed, self.problem.case.units)
                search.descend(seed, _SEEDED_ROUNDS)
            ccga(search, cuts)

        return _run(work, search)

    def recover(
        self,
        loads_mw: Floats,
        seed_mw: Floats | None,
        method: Recovery = "descent",
        *,
        settings: SolverSettings | None = None,
        good_enough: float = -math.inf,
    ) -> Outcome:
        """A secure dispatch from a prediction, or a proof that there is none.

        "descent" minimises cost from the seed, or from the relaxation's point if the seed is
        missing or leads nowhere. FR-CCGA takes over if that finds nothing. It stops early at a
        checked dispatch that costs no more than `good_enough`.
        "nearest" is FR-CCGA itself: the secure dispatch nearest to the seed in L1.
        """
        settings = settings or self.settings
        effort = Effort(settings.time_limit)
        if seed_mw is not None:
            require_vector("seed", seed_mw, self.problem.case.units)
        if method == "nearest":
            if seed_mw is None:
                raise ValueError("FR-CCGA needs a seed to stay near")
            nearest = self._search(loads_mw, distance_from(seed_mw), settings, effort)
            return _run(lambda: ccga(nearest), nearest)
        search = self._search(loads_mw, None, settings, effort)
        search.good_enough = good_enough
        return _run(lambda: self._descend(search, seed_mw), search)

    def _search(
        self, loads_mw: Floats, objective: Costs | None, settings: SolverSettings, effort: Effort
    ) -> Search:
        return Search(self.instance(loads_mw, objective, effort), self.checker, settings)

    def _descend(self, search: Search, seed: Floats | None) -> None:
        if seed is not None and search.descend(seed, _SEEDED_ROUNDS) and search.best:
            return
        # The seed is missing or far off. The relaxation's point is the best one to be had.
        _, root = bound_and_descend(search)
        if search.best or root is None:
            return
        instance = search.instance
        distance = distance_from(root.dispatch if seed is None else seed)
        first_found = search.settings.model_copy(update={"node_limit": 0})
        nearest = self._search(instance.loads_mw, distance, first_found, search.effort)
        ccga(nearest)
        if nearest.best:
            dispatch = nearest.best.dispatch
            cost = instance.value(dispatch, instance.screen(dispatch))
            search.offer(Candidate(cost, dispatch, nearest.best.cuts), "fr-ccga")
            search.descend(dispatch)
        elif nearest.proven:
            search.raise_bound(nearest.lower_bound)


def _run(work: Callable[[], None], search: Search) -> Outcome:
    try:
        work()
    except (OutOfTime, GoodEnough):
        pass
    except KeyboardInterrupt:
        search.interrupted = True
    except SolverError:
        if search.best is None:
            raise
    return search.result()
