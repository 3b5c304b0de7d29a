"""The functions of `import scopf`. Each does for one instance what its command does."""

import os
from collections.abc import Callable
from pathlib import Path

from numpy.typing import ArrayLike

from grid.cases import load_problem_from
from grid.errors import notify
from grid.settings import DcModel, GridSettings, Outages, Rating
from scopf import steps
from scopf.answers import Answer, notice_angles, with_reasons
from scopf.arguments import Loads, dispatch_array, loads_array
from scopf.handles import Case, Model
from scopf.result import Result
from scopf.shadowing import require_own
from solvers.result import Outcome
from solvers.settings import SolverSettings

FilePath = str | os.PathLike[str]


def load_case(
    case: FilePath,
    *,
    gamma: float = 0.05,
    gamma_file: FilePath | None = None,
    outages: Outages = "generators",
    outage_file: FilePath | None = None,
    dc_model: DcModel = "matpower",
    rating: Rating = "rateA",
    overload_penalty: float | None = None,
) -> Case:
    """Read a MATPOWER `.m` or `.mat` file or a PGLib case, and say what it must survive.

    `gamma` is each unit's response limit as a fraction of Pmax, and `gamma_file` lists exceptions.
    `outage_file` replaces `outages`. `rating` is the line limit after an outage: a column, or a
    multiple of rateA. `overload_penalty`, in $/MW, makes line limits soft.
    """
    values = {
        "case": os.fspath(case),
        "gamma": gamma,
        "gamma_file": gamma_file and os.fspath(gamma_file),
        "outages": outages,
        "outage_file": outage_file and os.fspath(outage_file),
        "dc_model": dc_model,
        "rating": rating,
        "overload_penalty": overload_penalty,
    }
    return Case(load_problem_from(steps.settings_from(GridSettings, values)))


def solve(
    case: Case,
    loads_mw: Loads = None,
    *,
    scale: float = 1.0,
    gap: float = 0.0025,
    time_limit: float | None = None,
    prices: bool = False,
    explain: bool = True,
) -> Result:
    """The cheapest secure dispatch, proven to `gap`, or a proof that there is none.

    `loads_mw` maps bus numbers to MW, or follows `case.bus_ids`; None takes the case's own loads.
    At the time limit, in seconds, or on Ctrl-C, the result is the best so far. `explain` adds a
    diagnosis to an infeasible result, which takes further solves.
    """
    settings = steps.settings_from(SolverSettings, {"gap": gap, "time_limit": time_limit})
    loads = loads_array(_require(case)._problem.case, loads_mw, scale)
    answer = Answer(case, loads, case._solver.solve(loads, settings=settings))
    return _public(with_reasons(answer, settings, prices=prices, explain=explain))


def check(
    case: Case, dispatch_mw: ArrayLike, loads_mw: Loads = None, *, scale: float = 1.0
) -> Result:
    """Judge a dispatch, given as one number for each row of the file's gen table."""
    grid = _require(case)._problem.case
    loads = loads_array(grid, loads_mw, scale)
    return _public(Answer(case, loads, steps.judge(case, loads, dispatch_array(grid, dispatch_mw))))


def load_model(folder: FilePath) -> Model:
    """Read a model folder, such as `data/model`."""
    require_own("models")
    from models.predictor import load_predictor

    return Model(load_predictor(Path(folder)))


def dispatch(
    model: Model,
    loads_mw: Loads = None,
    *,
    scale: float = 1.0,
    prove: float | None = None,
    time_limit: float | None = None,
    prices: bool = False,
    explain: bool = True,
    on_progress: Callable[[Result], None] | None = None,
) -> Result:
    """A checked secure dispatch from the model's prediction, or a proof that there is none.

    With `prove`, work goes on until that gap is proven. `on_progress` then gets the first secure
    dispatch at once, and each better dispatch or bound after it.
    """
    if not isinstance(model, Model):
        raise TypeError(f"expected what scopf.load_model returns, got {type(model).__name__}")
    values = {"gap": prove, "time_limit": time_limit}
    settings = steps.settings_from(SolverSettings, values, lambda key: key.replace("gap", "prove"))
    case = model.case
    loads = loads_array(case._problem.case, loads_mw, scale)
    if notice := model._predictor.range_notice(loads):
        notify(notice)

    def progress(result: Outcome) -> None:
        if on_progress and result.dispatch_mw is not None:
            on_progress(Result(**Answer(case, loads, result).record()))

    result = steps.recover(model, loads, settings)
    if prove is not None:
        progress(result)
        result = steps.prove(case, loads, result, settings, progress)
    answer = Answer(case, loads, result)
    return _public(with_reasons(answer, settings, prices=prices, explain=explain))


def _require(case: Case) -> Case:
    if not isinstance(case, Case):
        raise TypeError(f"expected what scopf.load_case returns, got {type(case).__name__}")
    return case


def _public(answer: Answer) -> Result:
    notice_angles([answer])
    return Result(**answer.record())
