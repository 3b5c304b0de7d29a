"""From questions to answers: solve, recover, prove or check, then prices and a diagnosis."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from grid.checker import Checker
from grid.conditions import Conditions
from grid.held import Held
from grid.inputs.costing import require_costs
from grid.problem import Problem
from grid.support.arrays import Floats, Ints
from grid.support.recent import Recent
from solvers.ac.job import Job
from solvers.answers.answer import Answer, Rung
from solvers.answers.coverage import Coverages
from solvers.answers.ladder import (
    as_answer,
    bounded,
    descended,
    is_proven,
    judged,
    prove,
    within_bounds,
)
from solvers.answers.questions import Questions, Request
from solvers.answers.redispatch import nearest_secure
from solvers.answers.telling import Asked, told
from solvers.dual.bounder import Bounder
from solvers.effort import Effort
from solvers.errors import SolverError
from solvers.explain.diagnosis import diagnose
from solvers.explain.prices import price
from solvers.result import Outcome
from solvers.solver import Solver

if TYPE_CHECKING:
    from solvers.ac.securing import AcSolver

Listener = Callable[[int, Answer], None]
"""Hears of each better dispatch or bound, with the instance's row."""

_Tell = Callable[[Answer], None] | None

DIAGNOSES = 3
"""For one table. Each takes a series of solves, and neighbouring instances fail alike."""

_MOST_IN_BATCH = 128
_BATCH_PAIRS = 200_000_000  # of a line and an outage, any of which a wild dispatch may breach
_NOTHING, _NO_LINES = Outcome("unknown", 0.0), np.zeros(0, dtype=np.int64)


class Answerer:
    """Answers one problem's instances, and keeps the factors that they share."""

    def __init__(self, problem: Problem, on_setup: Callable[[str], None] | None = None) -> None:
        self.problem = problem
        self._on_setup = on_setup
        self._widened: Recent[bytes, Answerer] = Recent(2)
        self._coverages = Coverages(problem)

    @cached_property
    def solver(self) -> Solver:
        return Solver(self.problem, on_setup=self._on_setup, checker=self.checker).prepare()

    @cached_property
    def checker(self) -> Checker:
        return Checker(self.problem)

    @cached_property
    def bounder(self) -> Bounder:
        return Bounder(self.problem)

    @cached_property
    def ac(self) -> "AcSolver":
        """Its compiled loops take a while to load, so it is imported only when it is asked for."""
        from solvers.ac.securing import AcSolver

        return AcSolver(self.checker)

    def prepare(self, request: Request) -> None:
        """Do the start-up work now, so that no instance's time includes it.

        The ladder may never need the solver, so that waits.
        """
        _ = self.solver if request.method in ("solve", "recover", "nearest") else self.checker
        if request.method in ("predict", "approach", "prove"):
            self.bounder.prepare(1)
        if request.ac:
            self.ac.prepare()

    def on(self, widened: Problem) -> "Answerer":
        """The answerer for this problem as some conditions have widened it."""
        if widened is self.problem:
            return self
        key = widened.case.gen_rows.tobytes() + b"/" + widened.case.branch_rows.tobytes()
        key += b"/" + stores.initial_mwh.tobytes() if (stores := widened.case.stores) else b""
        return self._widened.get(key, lambda: Answerer(widened, self._on_setup))

    def answers(
        self,
        request: Request,
        questions: Questions,
        *,
        done: Sequence[Answer] = (),
        recovered: Sequence[Answer] = (),
        listener: Listener | None = None,
        after: Answer | None = None,
    ) -> Iterator[Answer]:
        """Answer each question in turn. Ctrl-C in a solve gives its best so far, as interrupted.

        Checks and bounds go by batches. Neighbouring instances are usually alike, so a solve with
        no dispatch to start from takes the last one, and at first `after`. `done` are the first
        answers of an earlier call, and this one goes on as that would have. A proof starts from its
        row of `recovered`, if there is one.
        """
        if not request.from_dispatch:
            require_costs(self.problem.case, questions.conditions)
        self.prepare(request)
        last, size = next((a for a in reversed(done) if a.findings), after), self._batch
        for begin in range(len(done) // size * size, len(questions), size):
            rows = range(begin, min(begin + size, len(questions)))
            batch = self._asked(request, questions, rows, rows.stop <= len(recovered))
            for row, asked in zip(rows, batch, strict=True):
                if row >= len(done):
                    first = recovered[row] if row < len(recovered) else None
                    tell = listener and partial(listener, row)
                    if request.ac:
                        answer = self._in_ac(request, asked, last)
                    else:
                        answer = self._answer(
                            request, asked, last.outcome if last else None, first, tell
                        )
                    last = answer if answer.findings else last
                    yield answer

    def explained(self, answer: Answer, conditions: Conditions, seconds: float | None) -> Answer:
        """An infeasible answer with its diagnosis, which takes further solves."""
        if answer.outcome.status != "infeasible" or answer.planned:
            return answer
        try:
            conditions = answer.terms.applied_to(conditions) if answer.terms else conditions
            return replace(answer, diagnosis=diagnose(self.solver, conditions, seconds))
        except SolverError as error:
            return replace(answer, failure=f"no diagnosis: {error}")

    def unanswered(self, conditions: Conditions) -> Answer:
        """What stands for an instance that Ctrl-C came before."""
        return self.settled(Request(), conditions, replace(_NOTHING, interrupted=True))

    def settled(self, request: Request, conditions: Conditions, outcome: Outcome) -> Answer:
        """The answer for an instance that has been solved elsewhere, with prices if asked for."""
        [coverage] = self._coverages.of(conditions[None])
        answer = told(
            self.problem, request, Asked(conditions, coverage, outcome, _NO_LINES), outcome
        )
        return self._priced(answer, conditions, outcome) if request.prices else answer

    @cached_property
    def _batch(self) -> int:
        pairs = self.problem.case.branches * sum(len(kind) for kind in self.problem.asked_for)
        return min(max(_BATCH_PAIRS // (pairs + 1), 1), _MOST_IN_BATCH)

    def _asked(
        self, request: Request, questions: Questions, rows: range, begun: bool
    ) -> list[Asked]:
        """Some instances, with their dispatches judged and bounded as far as the method needs."""
        conditions, method = questions.conditions[rows.start : rows.stop], request.method
        watched = _NO_LINES if questions.watched is None else questions.watched
        given, (places, dispatch, held) = [_NOTHING] * len(rows), self._given(questions, rows)
        if len(places) and not begun:
            if method in ("solve", "recover"):
                found = [
                    replace(_NOTHING, dispatch_mw=mw, **held[at].parts())
                    for at, mw in enumerate(dispatch)
                ]
            else:
                some = conditions if len(places) == len(rows) else conditions[places]
                if not request.from_dispatch:
                    dispatch = within_bounds(self.problem, some, dispatch)
                found = judged(self.checker, some, dispatch, held)
                if not request.from_dispatch:
                    gap = 0.0 if method == "predict" else request.settings.gap
                    found = bounded(self.bounder, some, found, watched, gap)
            for place, outcome in zip(places.tolist(), found, strict=True):
                given[place] = replace(outcome, seconds=outcome.seconds + questions.seconds)
        parts = zip(conditions, self._coverages.of(conditions), given, strict=True)
        return [Asked(*part, watched) for part in parts]

    def _given(self, questions: Questions, rows: range) -> tuple[Ints, Floats, Held]:
        """Which of these rows have a dispatch, that, and the held controls that are decisions."""
        own = slice(rows.start, rows.stop)
        dispatch = np.empty((0, 0)) if questions.dispatch_mw is None else questions.dispatch_mw[own]
        places = np.flatnonzero(~np.isnan(dispatch).all(axis=1))
        held = questions.held[own][places].decided_in(self.problem, places.shape)
        return places, dispatch[places], held

    def _answer(
        self,
        request: Request,
        asked: Asked,
        last: Outcome | None,
        first: Answer | None,
        tell: _Tell,
    ) -> Answer:
        conditions, given, settings = asked.conditions, asked.given, request.settings
        answer, outcome = None, given
        try:
            if request.method == "solve":
                start = last if given.dispatch_mw is None else given
                listen = self._telling(tell, request, asked, None)
                outcome = self.solver.solve(
                    conditions, start, settings=settings, on_progress=listen
                )
            elif request.method == "recover":
                outcome = self.solver.recover(
                    conditions, given.dispatch_mw, settings=settings, dc_flow_mw=given.held
                )
                outcome = replace(outcome, seconds=outcome.seconds + given.seconds)
            elif request.method == "nearest" and given.dispatch_mw is not None:
                outcome = nearest_secure(self.solver, conditions, given, settings)
            elif request.method in ("approach", "prove"):
                answer = first or self._approached(request, asked)
                if request.method == "prove":
                    if tell and answer.findings and not first:
                        tell(answer)
                    answer = self._proven(request, asked, answer, tell)
            answer = answer or told(self.problem, request, asked, outcome)
        except SolverError as error:
            failure = f"the solver failed: {error}"
            answer = answer or told(
                self.problem, request, asked, replace(_NOTHING, failure=failure)
            )
            answer = replace(answer, failure=failure)
        priced = request.prices and request.can_be_priced
        return self._priced(answer, conditions, answer.outcome) if priced else answer

    def _in_ac(self, request: Request, asked: Asked, last: Answer | None) -> Answer:
        """The DC answer, and then the turns between the two models."""
        conditions, settings = asked.conditions, request.settings
        near = asked.given.dispatch_mw if request.method == "nearest" else None
        job = Job(
            settings, Effort(settings.time_limit), request.method == "solve", near, request.prices
        )
        for attempt in job.attempts():
            in_dc = replace(request, settings=attempt, prices=False)
            first = self._answer(in_dc, asked, last.outcome if last else None, None, None)
            if first.outcome.status != "unknown" or first.outcome.interrupted:
                break
        if first.findings is None:
            return replace(first, outcome=replace(first.outcome, lower_bound=None))
        if request.method in ("check", "predict"):
            secured = self.ac.judge(conditions, first.outcome)
        else:
            lessons = last.ac.lessons if last and last.ac else None
            secured = self.ac.secure(self.solver, conditions, first.outcome, job, lessons)
        answer = told(self.problem, request, asked, secured.outcome)
        found = secured.result and secured.result.kept(request.flows, request.every_breach)
        advice = answer.advice or secured.advice
        return replace(answer, ac=found, prices=secured.prices, advice=advice)

    def _approached(self, request: Request, asked: Asked) -> Answer:
        """The first two rungs. Prices are those of a descent that has gone to its end."""
        settings, outcome = request.settings, as_answer(asked.given, request.settings.gap)
        if is_proven(outcome, settings.gap) and not request.prices:
            return told(self.problem, request, asked, outcome, "prediction")
        parts = self.solver, self.bounder, asked.conditions, asked.given, asked.watched
        return told(
            self.problem, request, asked, descended(*parts, settings, request.prices), "descent"
        )

    def _proven(
        self,
        request: Request,
        asked: Asked,
        first: Answer,
        tell: _Tell,
    ) -> Answer:
        """The last rung, for an answer that needs it."""
        kept, conditions = first.outcome, asked.conditions
        if kept.dispatch_mw is None or kept.interrupted or is_proven(kept, request.settings.gap):
            return first
        verdict = self.checker.check(conditions, kept.dispatch_mw, 0, kept.held)
        listen = self._telling(tell, request, asked, "exact")
        kept = replace(kept, verdict=verdict, failure=first.failure)
        outcome = prove(self.solver, conditions, kept, request.settings, listen)
        return first if outcome is kept else told(self.problem, request, asked, outcome, "exact")

    def _telling(
        self, tell: _Tell, request: Request, asked: Asked, rung: Rung | None
    ) -> Callable[[Outcome], None] | None:
        return (
            None
            if tell is None
            else lambda so_far: tell(told(self.problem, request, asked, so_far, rung))
        )

    def _priced(self, answer: Answer, conditions: Conditions, outcome: Outcome) -> Answer:
        if outcome.dispatch_mw is None or outcome.interrupted:
            return answer
        try:
            return replace(answer, prices=price(self.solver, conditions, outcome))
        except SolverError as error:
            return replace(answer, failure=f"no prices: {error}")
        except KeyboardInterrupt:
            return replace(answer, outcome=replace(answer.outcome, interrupted=True))
