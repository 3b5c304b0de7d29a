"""`solve`, `check` and `dispatch`. Each does for one instance what its command does."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Unpack

from numpy.typing import ArrayLike

from grid.errors import InputError, notify
from grid.formats.tables import Named
from grid.held import NOT_SET
from grid.problem import Problem
from scopf.api.arguments import (
    Instance,
    InstanceConditions,
    Loads,
    dc_flow_array,
    dispatch_array,
    dispatch_table,
    instance,
)
from scopf.api.handles import Case, Model
from scopf.api.result import Result
from scopf.validation import settings_from
from solvers.answers.answer import Answer
from solvers.answers.answerer import Answerer
from solvers.answers.auditing import Auditor
from solvers.answers.coupled import answers
from solvers.answers.in_ac import require_ac
from solvers.answers.naming import Naming
from solvers.answers.notices import Notices
from solvers.answers.questions import (
    Questions,
    Request,
    method_for,
    own_dispatch,
    predicted,
    unlike_training,
)
from solvers.answers.records import answer_record
from solvers.answers.ties import manner_of, ties_of
from solvers.settings import SolverSettings


def solve(
    case: Case,
    loads_mw: Loads = None,
    *,
    scale: float = 1.0,
    gap: float = 0.0025,
    time_limit: float | None = None,
    prices: bool = False,
    explain: bool = True,
    start: ArrayLike | None = None,
    nearest: bool = False,
    window_gap: float | None = None,
    ac: bool = False,
    **conditions: Unpack[InstanceConditions],
) -> Result:
    """The cheapest secure dispatch, proven to `gap`, or a proof that there is none.

    `loads_mw` maps buses to MW, or follows `case.bus_ids`; None takes the case's own loads.
    At the time limit, in seconds, or on Ctrl-C, the result is the best so far. `explain` adds a
    diagnosis to an infeasible result, which takes further solves. `start` is a dispatch to start
    from, with a number for each row of the file's gen table. With stores, ramps or a commitment to
    choose, the instance is planned as a window of one, which is proven to `window_gap` if given.
    `nearest` finds the least redispatch of `start`, or of the case's own Pg, and needs no costs.
    With `ac` the dispatch covers its losses and passes the AC check too, and has no bound.
    """
    settings = settings_from(SolverSettings, {"gap": gap, "time_limit": time_limit})
    settings_from(SolverSettings, {"gap": window_gap}, lambda _: "window_gap")
    method = method_for(False, False, gap, False, prices, nearest=nearest)
    request = Request(method, settings, prices, window_gap=window_gap, ac=ac)
    answerer, one = _asked(case, loads_mw, scale, conditions)
    seed = None if start is None else dispatch_array(answerer.problem.case, start)[None]
    if nearest and seed is None:
        seed = own_dispatch(request, answerer.problem)[None]
    return _result(answerer, request, Questions(one.conditions[None], seed), one, explain)


def check(
    case: Case,
    dispatch_mw: ArrayLike | Result = "case",
    loads_mw: Loads = None,
    *,
    scale: float = 1.0,
    dc_flow_mw: Mapping[int, float] | None = None,
    storage_mw: Mapping[str, float] | None = None,
    shed_mw: Mapping[int, float] | None = None,
    shift_deg: Mapping[int, float] | None = None,
    ac: bool = False,
    **conditions: Unpack[InstanceConditions],
) -> Result:
    """Judge a dispatch, given as one number for each row of the file's gen table, or a `Result`.

    Without one it is the case's own Pg, less its losses. `storage_mw` is by store's name,
    `shed_mw` by bus, and `shift_deg` by branch row. `ac` judges by AC power flows too.
    """
    grid = _problem_of(case).case
    # Not None, which is the dispatch of an infeasible result, and must stay an error.
    if isinstance(dispatch_mw, str) and dispatch_mw == "case":
        dispatch_mw = grid.to_gen_table(own_dispatch(Request("check", ac=ac), _problem_of(case)))
    whole = dispatch_table(
        grid, dispatch_mw, storage_mw=storage_mw, shed_mw=shed_mw, shift_deg=shift_deg
    )
    answerer, one = _asked(case, loads_mw, scale, conditions, whole)
    grid = answerer.problem.case
    if whole and one.table:
        dispatch, held = one.table.dispatch_mw, one.table.held
    else:
        assert not isinstance(dispatch_mw, Result)
        dispatch, held = dispatch_array(grid, dispatch_mw)[None], NOT_SET
    if (dc_flow := dc_flow_array(grid, dc_flow_mw)) is not None:
        if not answerer.problem.dc_decisions:
            raise InputError('dc_flow_mw needs a case that is loaded with dc_lines="optimise"')
        held = replace(held, dc_flow_mw=dc_flow[None])
    given = Questions(one.conditions[None], dispatch, held)
    return _result(answerer, Request("check", ac=ac), given, one)


def dispatch(
    model: Model,
    loads_mw: Loads = None,
    *,
    scale: float = 1.0,
    prove: float | None = None,
    prediction_only: bool = False,
    time_limit: float | None = None,
    prices: bool = False,
    explain: bool = True,
    on_progress: Callable[[Result], None] | None = None,
    ac: bool = False,
    **conditions: Unpack[InstanceConditions],
) -> Result:
    """A checked secure dispatch from the model's prediction, or a proof that there is none.

    With `prove`, the first rung to prove that gap answers: the prediction, the descent or the exact
    solver. `on_progress` then gets the first dispatch at once, and each better dispatch or bound
    after it. With `prediction_only`, the result is the prediction itself, checked and bounded.
    `ac` is as for `solve`, and takes no `prove`.
    """
    if not isinstance(model, Model):
        raise TypeError(f"expected what scopf.load_model returns, got {type(model).__name__}")
    values = {"gap": prove, "time_limit": time_limit}
    settings = settings_from(SolverSettings, values, lambda key: key.replace("gap", "prove"))
    request = Request(
        method_for(True, False, prove, prediction_only, prices), settings, prices, ac=ac
    )
    answerer, one = _asked(model.case, loads_mw, scale, conditions)
    grid = answerer.problem.case
    if notice := unlike_training(model.predictor, grid, one.conditions[None]):
        notify(notice)
    seeded = predicted(model.predictor, grid, one.conditions[None])
    return _result(answerer, request, seeded, one, explain, on_progress)


def _problem_of(case: Case) -> Problem:
    if not isinstance(case, Case):
        raise TypeError(f"expected what scopf.load_case returns, got {type(case).__name__}")
    return case.answerer.problem


def _asked(
    case: Case,
    loads_mw: Loads,
    scale: float,
    given: InstanceConditions,
    dispatch: Named | None = None,
) -> tuple[Answerer, Instance]:
    one = instance(_problem_of(case), loads_mw, scale, given, dispatch)
    return case.answerer.on(one.problem), one


def _result(
    answerer: Answerer,
    request: Request,
    asked: Questions,
    one: Instance,
    explain: bool = False,
    on_progress: Callable[[Result], None] | None = None,
) -> Result:
    naming, hours, table = Naming(answerer.problem), one.hours, one.table
    manner = manner_of(table, request.method) if table else None
    require_ac(request, answerer.problem)
    if table and manner:
        asked = replace(
            asked, ties=ties_of(table, manner, asked.conditions, range(1), table.before)
        )

    def listen(_: int, so_far: Answer) -> None:
        if on_progress and so_far.findings:
            on_progress(Result(**answer_record(naming, so_far, hours)))

    (answer,) = answers(answerer, request, asked, listener=listen if on_progress else None)
    if table:
        answer = Auditor(table, request.method).audited(answer)
    if explain:
        answer = answerer.explained(answer, asked.conditions[0], request.settings.time_limit)
    notices = Notices(naming)
    notices.add(answer)
    for notice in notices.texts():
        notify(notice)
    return Result(**answer_record(naming, answer, hours))
