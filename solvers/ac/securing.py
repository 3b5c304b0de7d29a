"""Solve in DC, check in AC, feed back losses and margins, and go round until the check passes."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce

from grid.ac.checker import AcChecker
from grid.checker import Checker
from grid.conditions import Conditions
from solvers.ac.job import Job
from solvers.ac.judging import HARD_PRICE, Judged, judged
from solvers.ac.lessons import joined, learn, with_losses
from solvers.ac.result import AcResult, Lessons
from solvers.errors import OutOfTime, SolverError
from solvers.explain.prices import Prices, price
from solvers.margins import Margins
from solvers.result import Outcome
from solvers.settings import Recovery
from solvers.solver import Solver

MOST_TURNS = 15
FREE_TURNS = 3
"""Margins may shrink again in so many turns, as the first were found far from the last dispatch."""

PATIENCE, LEAST_GAIN = 2, 0.002
"""The turns end once so many in a row have not bettered the best by this share."""

_NO_CURE = "moving MW does not cure what is left in AC"
_PRICED = "what is left costs less at its penalty than to cure, or moving MW does not cure it"
_NO_FLOW = "the AC power flow has no solution, so it cannot say which MW to move"
_NO_ROOM = "the units cannot cover the losses as well as the load"
_NO_TIME = "time ran out before the dispatch passed in AC; try a longer --time-limit"


@dataclass(frozen=True, eq=False)
class Secured:
    """`result` is None if no dispatch was checked in time, and then the outcome has none."""

    outcome: Outcome
    result: AcResult | None = None
    prices: Prices | None = None
    advice: str | None = None  # why it is not secure


@dataclass(frozen=True, eq=False)
class _Turn:
    """A dispatch, and the model that it was the answer to."""

    judged: Judged
    solver: Solver
    conditions: Conditions
    lessons: Lessons | None  # that were drawn from it alone


class AcSolver:
    """For one problem. A call's result depends on no earlier call."""

    def __init__(self, checker: Checker) -> None:
        self.problem = checker.problem
        self._checkers = checker, AcChecker(checker.problem)

    def prepare(self) -> None:
        self._checkers[1].prepare()

    def judge(self, conditions: Conditions, outcome: Outcome) -> Secured:
        """Only check a dispatch."""
        started, found = time.perf_counter(), judged(self._checkers, conditions, outcome)
        seconds = outcome.seconds + time.perf_counter() - started
        return Secured(replace(found.outcome, seconds=seconds), found.result)

    def secure(
        self, solver: Solver, conditions: Conditions, dc: Outcome, job: Job, earlier: Lessons | None
    ) -> Secured:
        """From the DC answer, and what a similar instance taught. Time or Ctrl-C leave the best."""
        started, advice, interrupted, failure = time.perf_counter(), None, dc.interrupted, None
        best: _Turn | None = None
        turns = idle = 0
        try:
            for turn in () if interrupted else self._turns(solver, conditions, dc, job, earlier):
                turns += turn.solver is not solver
                idle = 0 if best is None or _gains(turn.judged, best.judged) else idle + 1
                if best is None or turn.judged.done or turn.judged.rank < best.judged.rank:
                    best = turn
                if turn.judged.done or idle >= PATIENCE or turns >= MOST_TURNS:
                    advice = _NO_CURE if self.problem.overload_penalty is None else _PRICED
                    break
            else:
                advice = _NO_ROOM if best and best.lessons else _NO_FLOW
        except OutOfTime:
            advice = _NO_TIME
        except KeyboardInterrupt:
            interrupted = True
        except SolverError as error:
            advice = failure = f"the solver failed: {error}"
        seconds = dc.seconds + time.perf_counter() - started
        if best is None:
            return Secured(Outcome("unknown", seconds, interrupted=interrupted, failure=failure))
        outcome = replace(
            best.judged.outcome, seconds=seconds, interrupted=interrupted, failure=failure
        )
        result = replace(best.judged.result, dc_cost=dc.cost, turns=turns, lessons=best.lessons)
        found = Secured(outcome, result, advice=None if outcome.secure or interrupted else advice)
        return _priced(found, best) if job.prices and not interrupted else found

    def allowing_for(self, taught: Sequence[Lessons]) -> Solver:
        """A solver that keeps response for the most losses that these have after each outage.

        It has no margins on flows: those that no MW cures would make up most of a plan's cost.
        """
        widest = reduce(partial(joined, shrinking=False), taught)
        return self._yielding.with_margins(Margins(losses=widest.margins.losses))

    def _turns(
        self, solver: Solver, conditions: Conditions, dc: Outcome, job: Job, earlier: Lessons | None
    ) -> Iterator[_Turn]:
        """Without end, unless there is no AC solution to learn from, or no next dispatch."""

        def checked(model: Solver, seen: Conditions, outcome: Outcome) -> _Turn:
            found = judged(self._checkers, conditions, outcome, job.effort.require_grace)
            if found.ac.losses is None:
                return _Turn(found, model, seen, None)
            return _Turn(
                found, model, seen, learn(solver, conditions, outcome.held, found.ac, found.dc)
            )

        def taken(base: Solver, lessons: Lessons, start: Outcome) -> _Turn | None:
            model = base.with_margins(lessons.margins)
            seen = with_losses(self.problem.case, conditions, lessons.losses_mw)
            outcome = _solved(model, seen, start, job)
            return None if outcome.dispatch_mw is None else checked(model, seen, outcome)

        turn = earlier and taken(solver, earlier, dc)
        if not (turn and turn.lessons):
            turn = checked(solver, conditions, dc)
        base, lessons, count = solver, None, 0
        while turn:
            yield turn
            if turn.lessons is None:
                return
            lessons = joined(lessons or turn.lessons, turn.lessons, count < FREE_TURNS)
            start, count = turn.judged.outcome, count + 1
            if (turn := taken(base, lessons, start)) is None and base is solver:
                turn = taken(base := self._yielding, lessons, start)

    @cached_property
    def _yielding(self) -> Solver:
        """Where no dispatch keeps every margin, this one keeps those that it can."""
        problem = self.problem
        overload, response = problem.overload_penalty, problem.response_price
        prices = {
            "overload_penalty": overload or HARD_PRICE,
            "response_penalty": response or HARD_PRICE,
        }
        return Solver(replace(problem, **prices))  # type: ignore[arg-type]


def _solved(model: Solver, conditions: Conditions, start: Outcome, job: Job) -> Outcome:
    for settings in job.attempts():
        job.effort.seconds_left()
        if job.exact:
            found = model.solve(conditions, start, settings=settings)
        else:
            seed = start.dispatch_mw if job.nearest_to is None else job.nearest_to
            how: Recovery = "descent" if job.nearest_to is None else "nearest"
            found = model.recover(conditions, seed, how, settings=settings, dc_flow_mw=start.held)
        if found.uninterrupted().status != "unknown" or settings.time_limit is None:
            return found
    raise OutOfTime


def _gains(new: Judged, best: Judged) -> bool:
    *kind, cost = best.rank
    return new.rank < (*kind, cost - LEAST_GAIN * abs(cost))


def _priced(found: Secured, turn: _Turn) -> Secured:
    """The prices of the turn's own model, plus the energy price times each bus's loss factor."""
    try:
        prices = price(turn.solver, turn.conditions, found.outcome)
    except SolverError as error:
        return replace(found, outcome=replace(found.outcome, failure=f"no prices: {error}"))
    except KeyboardInterrupt:
        return replace(found, outcome=replace(found.outcome, interrupted=True))
    if losses := turn.judged.ac.losses:
        loss = prices.energy * losses.factors
        prices = replace(prices, nodal=prices.nodal + loss, loss=loss)
    return replace(found, prices=prices)
