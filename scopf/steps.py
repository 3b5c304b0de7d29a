"""What the command line and the API do with one instance, beyond a plain solve."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from pydantic import ValidationError

from grid.arrays import Floats
from grid.errors import InputError
from grid.settings import Settings
from scopf.handles import Case, Model
from solvers.result import Outcome, relative_gap
from solvers.settings import SolverSettings

S = TypeVar("S", bound=Settings)


def settings_from(kind: type[S], values: Mapping[str, Any], name: Callable[[str], str] = str) -> S:
    """Validated settings. `name` gives a field's name as the user wrote it."""
    try:
        return kind(**{key: value for key, value in values.items() if value is not None})
    except ValidationError as error:
        first = error.errors()[0]
        causes = (item["msg"] for item in error.errors() if item["loc"][0] == first["loc"][0])
        wanted = ", or ".join(
            cause.removeprefix("Input should be ").partition(", unable")[0] for cause in causes
        )
        raise InputError(
            f"{name(str(first['loc'][0]))} must be {wanted}, not {first['input']!r}"
        ) from None


def judge(case: Case, loads_mw: Floats, dispatch_mw: Floats) -> Outcome:
    """The checker's verdict on a dispatch (units,), as a result. All NaN stands for none."""
    if np.isnan(dispatch_mw).all():
        return Outcome("unknown", 0.0)
    checker, problem = case._checker, case._problem
    started = time.perf_counter()
    verdict = checker.check(loads_mw, dispatch_mw)
    overload_cost = (problem.overload_penalty or 0.0) * verdict.overload_mw
    return Outcome(
        status="secure" if verdict.secure else "insecure",
        seconds=time.perf_counter() - started,
        cost=problem.case.costs.total(dispatch_mw) + overload_cost,
        dispatch_mw=dispatch_mw,
        verdict=verdict,
        overload_cost=overload_cost,
    )


def recover(model: Model, loads_mw: Floats, settings: SolverSettings) -> Outcome:
    """Predict, and make the prediction secure. The time covers both."""
    solver = model.case._solver
    started = time.perf_counter()
    result = solver.recover(loads_mw, model._predictor.predict(loads_mw), settings=settings)
    return replace(result, seconds=time.perf_counter() - started)


def prove(
    case: Case,
    loads_mw: Floats,
    first: Outcome,
    settings: SolverSettings,
    on_progress: Callable[[Outcome], None] | None = None,
) -> Outcome:
    """Go on from a recovered dispatch until the gap is proven, within the same time limit."""
    left = None if settings.time_limit is None else settings.time_limit - first.seconds
    if first.dispatch_mw is None or first.interrupted or (left is not None and left <= 0):
        return first

    def progress(later: Outcome) -> None:
        if on_progress:
            on_progress(_best_of(first, later, settings.gap))

    remaining = settings.model_copy(update={"time_limit": left})
    last = case._solver.solve(loads_mw, first, settings=remaining, on_progress=progress)
    return _best_of(first, last, settings.gap)


def _best_of(first: Outcome, later: Outcome, gap: float) -> Outcome:
    """The cheaper dispatch with the higher bound, so that a proof cut short loses nothing."""
    assert first.cost is not None
    best, cost = first, first.cost
    if later.cost is not None and later.cost <= cost:
        best, cost = later, later.cost
    bounds = [result.lower_bound for result in (first, later) if result.lower_bound is not None]
    bound = min(max(bounds), cost) if bounds else None
    status = best.status
    if best.secure and bound is not None:
        proven = later.status == "optimal" or relative_gap(cost, bound) <= gap
        status = "optimal" if proven else "secure"
    seconds = first.seconds + later.seconds
    return replace(
        best, status=status, lower_bound=bound, seconds=seconds, interrupted=later.interrupted
    )
