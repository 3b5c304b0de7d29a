"""Answers to instances that may be tied together: by a plan, or each from the one before."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from grid.check.sequence import audit
from grid.coupling import Past
from grid.inputs.costing import require_costs
from solvers.ac.result import Lessons
from solvers.answers.answer import Answer, Terms
from solvers.answers.answerer import Answerer, Listener
from solvers.answers.questions import Questions, Request
from solvers.errors import SolverError
from solvers.result import Outcome
from solvers.solver import Solver
from solvers.windows.planner import plan_window
from solvers.windows.window import Settled, Window

_AC_STEPS = 4  # that share a window's time limit: a plan and its instances' turns, twice
_STUCK = "the plan leaves this instance no dispatch once the one before it has moved for AC"


def answers(
    answerer: Answerer,
    request: Request,
    questions: Questions,
    *,
    done: Sequence[Answer] = (),
    recovered: Sequence[Answer] = (),
    listener: Listener | None = None,
) -> Iterator[Answer]:
    """As `Answerer.answers`, but heeding the questions' ties."""
    if (ties := questions.ties) is None:
        yield from answerer.answers(
            request, questions, done=done, recovered=recovered, listener=listener
        )
    elif ties.manner == "followed":
        yield from _followed(answerer, request, questions, ties.window, done, recovered, listener)
    elif ties.manner == "alone":
        for row in range(len(done), len(questions)):
            yield from _planned(answerer, request, ties.window.only(row))
    else:
        yield from _planned(answerer, request, ties.window)[len(done) :]


def _followed(
    answerer: Answerer,
    request: Request,
    questions: Questions,
    window: Window,
    done: Sequence[Answer],
    recovered: Sequence[Answer],
    listener: Listener | None,
) -> Iterator[Answer]:
    """Each instance within the ramps from the one before, with no look ahead."""
    past, last = window.before, None
    for row, conditions in enumerate(questions.conditions):
        if row < len(done):
            answer = done[row]
        else:
            terms = _within_ramps(Terms(False), window, past)
            (answer,) = answerer.answers(
                request,
                questions.only(row, terms.applied_to(conditions)),
                recovered=recovered[row : row + 1],
                listener=listener and _about(row, listener),
                after=last,
            )
            yield (answer := replace(answer, terms=terms))
        past, last = _after(answerer, window, past, row, answer), answer


def _planned(answerer: Answerer, request: Request, window: Window) -> list[Answer]:
    """The horizon's answers. If Ctrl-C cuts any short, all say so."""
    require_costs(answerer.problem.case, window.conditions)
    if request.ac:
        found = _planned_in_ac(answerer, request, window)
    else:
        found = _planned_by(answerer.solver, answerer, request, window)
    cut = _interrupted(found)
    return [replace(one, outcome=replace(one.outcome, interrupted=cut)) for one in found]


def _planned_by(
    solver: Solver, answerer: Answerer, request: Request, window: Window
) -> list[Answer]:
    horizon = window.conditions[: window.kept]
    try:
        plan = plan_window(solver, window, request.settings, request.window_gap)
    except KeyboardInterrupt:
        return [answerer.unanswered(conditions) for conditions in horizon]
    except SolverError as error:
        failed = Outcome("unknown", 0.0, failure=f"the solver failed: {error}")
        return [answerer.settled(request, conditions, failed) for conditions in horizon]
    found: list[Answer] = []
    for settled in plan.instances:
        asked = replace(request, prices=request.prices and not _interrupted(found))
        found.append(replace(_told(answerer, asked, settled), window_gap=plan.gap))
    return found


def _told(answerer: Answerer, request: Request, settled: Settled) -> Answer:
    own = settled.conditions
    answer = answerer.settled(request, own, settled.outcome)
    terms = Terms(True, own.commitment, own.floor_mw, own.ceiling_mw, settled.stored_mwh)
    return replace(answer, terms=terms, diagnosis=settled.diagnosis)


def _planned_in_ac(answerer: Answerer, request: Request, window: Window) -> list[Answer]:
    """Secure the DC plan's instances. If any is short of MW, plan again with the losses."""
    limit = request.settings.time_limit
    settings = request.settings.model_copy(update={"time_limit": limit and limit / _AC_STEPS})
    request = replace(request, settings=settings)
    in_dc = replace(request, ac=False, prices=False)
    plan = _planned_by(answerer.solver, answerer, in_dc, window)
    tries = [_secured(answerer, request, window, plan)]

    taught = {row: one.ac.lessons for row, one in enumerate(tries[0]) if one.ac and one.ac.lessons}
    whole = all(one.findings for one in plan) and not _interrupted(tries[0])
    if whole and any(one.ac and one.ac.short and one.ac.lessons for one in tries[0]):
        solver = answerer.ac.allowing_for(list(taught.values()))
        again = _planned_by(solver, answerer, in_dc, _with_losses(window, taught))
        tries.append(_secured(answerer, request, window, again))

    found = []
    for row, (best, first) in enumerate(zip(min(tries, key=_faults), plan, strict=True)):
        seconds = sum(each[row].outcome.seconds for each in tries)
        outcome = replace(best.outcome, seconds=seconds, interrupted=_interrupted(tries[-1]))
        ac = best.ac and replace(best.ac, dc_cost=first.outcome.cost)
        found.append(replace(best, outcome=outcome, ac=ac))
    return found


def _secured(
    answerer: Answerer, request: Request, window: Window, plan: Sequence[Answer]
) -> list[Answer]:
    """The turns for each instance of a plan, with its commitment and its stores' outputs."""
    found: list[Answer] = []
    past = window.before
    for row, planned in enumerate(plan):
        conditions, start = window.conditions[row], planned.outcome
        if start.interrupted or _interrupted(found):
            answer = answerer.unanswered(conditions)
        elif planned.terms is None or start.dispatch_mw is None:
            answer = replace(planned, outcome=replace(start, lower_bound=None), window_gap=None)
        else:
            terms = _within_ramps(planned.terms, window, past)
            asked = Questions(
                terms.applied_to(conditions)[None], start.dispatch_mw[None], start.held[None]
            )
            (answer,) = answerer.answers(request, asked, after=found[-1] if found else None)
            outcome = replace(answer.outcome, seconds=answer.outcome.seconds + start.seconds)
            answer = replace(answer, outcome=outcome, terms=terms)
            if outcome.status == "infeasible":  # which is proven for these terms alone
                answer = replace(answer, outcome=replace(outcome, status="unknown"), advice=_STUCK)
        found.append(answer)
        past = _after(answerer, window, past, row, answer)
    return found


def _with_losses(window: Window, taught: dict[int, Lessons]) -> Window:
    """The look-ahead, and any instance with no AC solution, has the mean of the others' losses."""
    known = np.array([lessons.losses_mw for lessons in taught.values()])
    losses = np.tile(known.mean(axis=0), (len(window.hours), 1))
    losses[list(taught)] = known
    loads = window.conditions.loads_mw + losses
    return replace(window, conditions=replace(window.conditions, loads_mw=loads))


def _faults(found: Sequence[Answer]) -> tuple[int, int]:
    """Instances with no dispatch, and those that are short of MW."""
    return sum(one.ac is None for one in found), sum(one.ac.short for one in found if one.ac)


def _within_ramps(terms: Terms, window: Window, past: Past) -> Terms:
    """These terms' bounds, as far as the ramps from the dispatch before allow.

    A start is free. So is a step that Pmin or Pmax forces, as all such bounds yield to those.
    """
    reach = window.rules.ramp_mw_per_hour * past.hours
    before = np.where((past.on == 1) & np.isfinite(reach), past.dispatch_mw, np.nan)
    low, high = before - reach, before + reach
    floor = low if terms.floor_mw is None else np.fmin(np.fmax(terms.floor_mw, low), high)
    ceiling = high if terms.ceiling_mw is None else np.fmax(np.fmin(terms.ceiling_mw, high), low)
    return replace(terms, floor_mw=floor, ceiling_mw=ceiling)


def _after(answerer: Answerer, window: Window, past: Past, row: int, answer: Answer) -> Past:
    """What an answer leaves the next instance."""
    case, conditions = answerer.problem.case, window.conditions[row]
    conditions = answer.terms.applied_to(conditions) if answer.terms else conditions
    dispatch = answer.outcome.dispatch_mw if answer.findings else None
    return audit(case, window.rules, past, conditions, float(window.hours[row]), dispatch)[0].after


def _interrupted(found: Sequence[Answer]) -> bool:
    return any(one.outcome.interrupted for one in found)


def _about(row: int, listener: Listener) -> Listener:
    return lambda _, so_far: listener(row, so_far)
