"""A window with no plan: which instances fail in the least bad one, and what stands in the way."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from grid.case import Grid
from grid.conditions import ROUNDING_MW
from grid.coupling import Past, UnitRules
from grid.settings import SOFT_PENALTIES
from grid.support.wording import listing
from solvers.effort import Effort
from solvers.explain.diagnosis import Diagnosis
from solvers.result import Outcome
from solvers.settings import SolverSettings
from solvers.solver import Solver
from solvers.windows.model import WindowModel
from solvers.windows.search import PlanSearch, usual_budget
from solvers.windows.settling import unplanned
from solvers.windows.window import Plan, Settled, Window

_LISTED = 5
_ANY_PLAN = 0.5  # a gap, for trials that ask only whether there is a plan
_TRIAL_SHARE = 0.1  # of the usual budget
_AMPLE_MWH = 1e6
_LESS_ENERGY = "lower that store's final_mwh (--storage)"
_UNPROVEN = "it is not proven that there is none", ("a --window-gap makes the search go on",)


def reachable(case: Grid, window: Window) -> Window:
    """Ask no store for more energy than it can take in, charging all the way."""
    if not (stores := case.stores):
        return window
    charging = stores.efficiencies[0] * -case.pmin_mw[case.store_units]
    gains = window.hours[:, None] * (charging + window.conditions.store_inflow_mw(case))
    most = window.before.stored_mwh
    for hours, gain in zip(window.hours, gains, strict=True):
        most = np.minimum(stores.share_kept(hours) * most + gain, stores.energy_mwh)
    return replace(window, least_stored_mwh=np.minimum(window.least_stored_mwh, most))


def least_bad(
    solver: Solver, window: Window, settings: SolverSettings, effort: Effort, proven: bool
) -> Plan:
    """Plan with a price on every breach, and hold each instance of that plan to the real limits.

    An instance that fails is `infeasible` only if it is `proven` that the window has no plan.
    """
    problem, (overload, shortfall) = solver.problem, SOFT_PENALTIES
    soft = replace(
        problem,
        overload_penalty=problem.overload_penalty or overload,
        shortfall_penalty=problem.shortfall_penalty or shortfall,
    )
    model = WindowModel(Solver(soft), reachable(problem.case, window), settings.gap, effort)
    if (plan := PlanSearch(model, settings, settings.gap, usual_budget(window)).run()) is None:
        return unplanned(window, Outcome("unknown", 0.0))
    instances = [
        replace(one, outcome=solver.solve(one.conditions, one.outcome, settings=settings))
        for one in plan.instances
    ]
    failed = [one.outcome.uninterrupted().status == "infeasible" for one in instances]
    shortfalls = list(_unreachable(problem.case, window))
    failed[-1] |= bool(shortfalls)
    rows = np.flatnonzero(failed).tolist()
    if not rows:
        return Plan(instances, None, None, None)

    trials = _Trials(solver, window, settings, effort)
    lone = [row for row in rows if proven and trials.fails_alone(row)]
    cause, advice = trials.cause(lone) if proven else _UNPROVEN
    if shortfalls:
        cause, advice = shortfalls[0], (_LESS_ENERGY, *advice)
    heading = (
        f"{'there is' if proven else 'the search found'} no plan for {_span(window)}: {cause}. "
        f"The least bad plan fails at {listing([window.names[row] for row in rows])}"
    )
    for row in rows:
        diagnosis = _diagnosis(problem.case, plan.instances[row], heading, advice)
        diagnosis = replace(diagnosis, has_price=not shortfalls)
        outcome = Outcome("infeasible" if proven else "unknown", instances[row].outcome.seconds)
        instances[row] = replace(instances[row], outcome=outcome, diagnosis=diagnosis)
    return Plan(instances, None, None, None)


def _span(window: Window) -> str:
    first, last = window.names[0], window.names[-1]
    return first if len(window.names) == 1 else f"{first} to {last}"


def _unreachable(case: Grid, window: Window) -> Iterator[str]:
    least, most = window.least_stored_mwh, reachable(case, window).least_stored_mwh
    for store in np.flatnonzero(least > most + ROUNDING_MW).tolist():
        yield (
            f"{case.unit_name(case.store_units[store])} must end with {least[store]:,.1f} MWh, "
            f"and can reach only {most[store]:,.1f} MWh"
        )


def _diagnosis(case: Grid, soft: Settled, heading: str, advice: tuple[str, ...]) -> Diagnosis:
    breaches = soft.outcome.verdict.violations if soft.outcome.verdict else ()
    reasons = [breach.describe(case) for breach in breaches[:_LISTED]]
    heading += ". Here:" * bool(reasons)
    lines = bool(breaches) and all(one.kind not in ("balance", "response") for one in breaches)
    return Diagnosis((heading, *reasons), None, None, lines, advice=advice)


class _Trials:
    """The window again, with one thing or another taken away."""

    def __init__(
        self, solver: Solver, window: Window, settings: SolverSettings, effort: Effort
    ) -> None:
        self._solver, self._window, self._settings, self._effort = solver, window, settings, effort
        self._case = solver.problem.case

    def fails_alone(self, row: int) -> bool:
        """Whether it is proven that no commitment serves this instance, with stores at its call."""
        rules, before = UnitRules.none(self._case), Past.unknown(self._case)
        alone = replace(self._window.only(row), rules=rules, before=before)
        return self._search(*self._with_ample_stores(alone)).bound == np.inf

    def cause(self, lone: list[int]) -> tuple[str, tuple[str, ...]]:
        """What stands in the way, and the remedies that were tried and gave a plan."""
        window, rules, solver = self._window, self._window.rules, self._solver
        if lone:
            names = listing([window.names[row] for row in lone])
            chosen = "no commitment" if self._case.commit == "optimise" else "no dispatch"
            return f"{chosen} is secure at {names}, whatever comes before and after", ()
        trials, none = {}, UnitRules.none(self._case)
        if np.isfinite(rules.ramp_mw_per_hour).any():
            without = replace(rules, ramp_mw_per_hour=none.ramp_mw_per_hour)
            trials["the ramps", "without --ramps"] = solver, replace(window, rules=without)
        if self._case.commit == "optimise" and (rules.min_up_hours + rules.min_down_hours).any():
            without = replace(none, ramp_mw_per_hour=rules.ramp_mw_per_hour)
            remedy = "without min_up and min_down (--unit-data)"
            trials["the least times", remedy] = solver, replace(window, rules=without)
        if self._case.stores:
            remedy = "with more energy in the stores (--storage)"
            trials["the stores' energy", remedy] = self._with_ample_stores(window)
        helps = [words for words, trial in trials.items() if self._search(*trial).cost < np.inf]
        causes = " and ".join(cause for cause, _ in helps or trials)
        advice = tuple(f"a plan exists {remedy}" for _, remedy in helps)
        return f"each instance could be served alone, but not within {causes}", advice

    def _with_ample_stores(self, window: Window) -> tuple[Solver, Window]:
        if not (stores := self._case.stores):
            return self._solver, window
        half = np.full(len(stores), _AMPLE_MWH / 2)
        case = replace(self._case, stores=replace(stores, energy_mwh=2 * half))
        before = replace(window.before, stored_mwh=half)
        solver = Solver(replace(self._solver.problem, case=case))
        return solver, replace(window, before=before, least_stored_mwh=0 * half)

    def _search(self, solver: Solver, window: Window) -> PlanSearch:
        model = WindowModel(solver, window, _ANY_PLAN, self._effort)
        settings = self._settings.model_copy(update={"gap": _ANY_PLAN})
        search = PlanSearch(model, settings, _ANY_PLAN, _TRIAL_SHARE * usual_budget(window))
        search.run()
        return search
