"""The working solver: exact solves and recoveries for one problem, instance after instance."""

import math
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import replace

from grid.checker import KEPT_TOPOLOGIES, Checker, require_vector
from grid.conditions import Conditions
from grid.costs import Costs
from grid.held import Held
from grid.problem import Problem
from grid.support.arrays import Floats
from grid.support.recent import Recent
from solvers.ccga import bound_and_descend, ccga, first_master
from solvers.descent.descend import Candidate
from solvers.effort import Effort
from solvers.errors import OutOfTime, SolverError
from solvers.instance import Instance, distance_from
from solvers.margins import Margins
from solvers.result import Outcome
from solvers.screen.cuts import usable_cuts
from solvers.screen.screening import Screen
from solvers.screen.sensitivities import Sensitivities
from solvers.search.state import GoodEnough, Search
from solvers.settings import Recovery, SolverSettings

NEAREST_TOLERANCE_MW = 1.0
"""FR-CCGA proves its distance to the gap, or to within this."""

_SAME_LOADS = 1e-3  # a start that is further than this share from the demand is for other loads
_SEEDED_ROUNDS = 11  # a seed that needs more is no better than the relaxation's point


class Solver:
    """Holds the factors that all instances share. A call's result depends on no earlier call.

    Wherever a method takes loads (buses,), it takes one instance's `Conditions` too.
    """

    def __init__(
        self,
        problem: Problem,
        settings: SolverSettings | None = None,
        on_setup: Callable[[str], None] | None = None,
        checker: Checker | None = None,
    ) -> None:
        self.problem, self.on_setup = problem, on_setup
        self.settings = settings or SolverSettings()
        self.checker = checker or Checker(problem)
        self._screen = Screen(Sensitivities(problem))
        self._switched: Recent[bytes, Screen] = Recent(KEPT_TOPOLOGIES)
        self._plain: Solver | None = None
        self.margins: Margins | None = None

    def prepare(self) -> "Solver":
        """Do now the set-up that the first solve would, unless it is long and needs a limit."""
        if not self._screen.sensitivities.slow:
            self._screen.prepare(Effort())
            self.checker.prepare()
        return self

    def without_outages(self) -> "Solver":
        """A solver of the plain DC-OPF."""
        self._plain = self._plain or Solver(self.problem.without_outages(), SolverSettings(gap=0))
        return self._plain

    def with_margins(self, margins: Margins) -> "Solver":
        """A solver on the same factors that keeps these margins. Its caller judges the outages."""
        checker, tighter = self.without_outages().checker, copy(self)
        tighter.checker, tighter.margins = checker, margins
        return tighter

    def instance(
        self,
        loads_mw: Floats | Conditions,
        objective: Costs | None = None,
        effort: Effort | None = None,
    ) -> Instance:
        """These loads with an objective, which is the cost unless given."""
        conditions = Conditions.of(loads_mw)
        require_vector("loads", conditions.loads_mw, self.problem.case.buses)
        problem, screen = self.problem.under(conditions), self._screen
        if problem.topology is not self.problem.topology:
            key = problem.case.branches_on.tobytes()
            screen = self._switched.get(
                key, lambda: Screen(Sensitivities(self.problem.switched_as(problem)))
            )
        return Instance(screen, problem, conditions, objective, effort or Effort(), self.margins)

    def solve(
        self,
        loads_mw: Floats | Conditions,
        start: Outcome | Floats | None = None,
        *,
        settings: SolverSettings | None = None,
        on_progress: Callable[[Outcome], None] | None = None,
    ) -> Outcome:
        """The cheapest secure dispatch, with a proof of its gap: CCGA.

        `start` is a dispatch or a result for these loads or similar ones. `on_progress` hears of
        better dispatches and bounds. A limit, or Ctrl-C, returns the best so far.
        """
        search = self.search(loads_mw, settings, on_progress=on_progress)
        earlier = (
            start if isinstance(start, Outcome) else Outcome("unknown", 0.0, dispatch_mw=start)
        )
        instance = search.instance

        def work() -> None:
            cuts = usable_cuts(
                earlier.cuts, instance.in_force, instance.problem.flow_limits, instance.states
            )
            point = None
            if earlier.dispatch_mw is not None:
                require_vector("start", earlier.dispatch_mw, self.problem.case.units)
                _start_from(search, point := instance.point(earlier.dispatch_mw, earlier.held))
            ccga(search, cuts, point)

        return _run(work, search)

    def recover(
        self,
        loads_mw: Floats | Conditions,
        seed_mw: Floats | None,
        method: Recovery = "descent",
        *,
        settings: SolverSettings | None = None,
        good_enough: float = -math.inf,
        dc_flow_mw: Floats | Held | None = None,
    ) -> Outcome:
        """A secure dispatch from a prediction, or a proof that there is none.

        "descent" minimises cost from the seed, or from the relaxation's point if the seed is
        missing or leads nowhere. FR-CCGA takes over if that finds nothing. It stops early at a
        checked dispatch that costs no more than `good_enough`.
        "nearest" is FR-CCGA itself: the secure dispatch nearest to the seed in L1.
        """
        if seed_mw is not None:
            require_vector("seed", seed_mw, self.problem.case.units)
        elif method == "nearest":
            raise ValueError("FR-CCGA needs a seed to stay near")
        nearest = seed_mw if method == "nearest" else None
        search = self.search(loads_mw, settings, nearest)
        seed = None if seed_mw is None else search.instance.point(seed_mw, Held.of(dc_flow_mw))
        if nearest is not None:
            search.good_enough = search.tolerance  # no distance is below 0
            found = _run(lambda: _nearest(search, seed), search)
            return replace(found, distance_bound_mw=max(search.lower_bound, 0.0))
        search.good_enough = good_enough
        return _run(lambda: self._descend(search, Conditions.of(loads_mw), seed), search)

    def search(
        self,
        loads_mw: Floats | Conditions,
        settings: SolverSettings | None = None,
        nearest_to: Floats | None = None,
        effort: Effort | None = None,
        on_progress: Callable[[Outcome], None] | None = None,
    ) -> Search:
        """A search that has not begun: for the least cost, or distance from a dispatch."""
        settings = settings or self.settings
        objective = None if nearest_to is None else distance_from(nearest_to, self.problem.case)
        instance = self.instance(
            loads_mw, objective, effort or Effort(settings.time_limit, self.on_setup)
        )
        search = Search(instance, Conditions.of(loads_mw), self.checker, settings, on_progress)
        if nearest_to is not None and settings.gap:
            search.tolerance = NEAREST_TOLERANCE_MW
        return search

    def _descend(self, search: Search, conditions: Conditions, seed: Floats | None) -> None:
        if seed is not None and search.descend(seed, _SEEDED_ROUNDS) and search.best:
            return
        # The seed is missing or far off. The relaxation's point is the best one to be had.
        root = bound_and_descend(first_master(search), search)
        if search.best or root is None:
            return
        instance, first_found = (
            search.instance,
            search.settings.model_copy(update={"node_limit": 0}),
        )
        target = (root.point if seed is None else seed)[: instance.units]
        nearest = self.search(conditions, first_found, target, search.effort)
        ccga(nearest)
        if nearest.best:
            point = nearest.best.point
            screening = instance.screen(point)
            cost = instance.value(point, screening)
            search.offer(Candidate(cost, point, nearest.best.cuts, screening), "fr-ccga")
            search.descend(point)
        elif nearest.proven:
            search.raise_bound(nearest.lower_bound)


def _start_from(search: Search, point: Floats) -> None:
    """Descend from a start, unless the master is the quicker way to a dispatch.

    That is so under soft limits, where each of the master's points is one, if the start was made
    for other loads: a descent would take many short steps to meet these.
    """
    instance, own = search.instance, slice(search.instance.held_part.stop)
    imbalance = abs(instance.balance[:, own] @ point[own] - instance.demand_mw).sum()
    if instance.hard_limits or imbalance <= _SAME_LOADS * abs(instance.demand_mw).sum():
        search.descend(point, _SEEDED_ROUNDS)
    elif instance.balances(point):  # by its shortfall, which may be the best there is
        screening = instance.screen(point)
        search.offer(Candidate(instance.value(point, screening), point, (), screening), "descent")


def _nearest(search: Search, seed: Floats | None) -> None:
    """A first dispatch near the seed confines the proof to a small box round it."""
    if seed is not None:
        search.descend(seed, _SEEDED_ROUNDS)
    ccga(search, search.best.cuts if search.best else ())


def _run(work: Callable[[], None], search: Search) -> Outcome:
    try:
        work()
    except (OutOfTime, GoodEnough):
        pass
    except KeyboardInterrupt:
        search.interrupted = True
    except SolverError as error:
        if search.best is None:
            raise
        search.failure = f"the solver failed: {error}"
    with suppress(GoodEnough, OutOfTime):
        search.settle()
    return search.result()
