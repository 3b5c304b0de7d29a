"""Stores, shedding and a price for missing response, against the extensive MILP and the oracle."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from grid.case import Stores
from grid.check import oracle
from grid.checker import Checker
from grid.conditions import Conditions
from grid.held import with_shedding, with_stores
from grid.problem import define_problem
from solvers.dual.bounder import Bounder
from solvers.explain.prices import price
from solvers.solver import Solver
from tests.general import BOUNDS, HELD_FEATURES, general_instance
from tests.grids import random_case
from tests.solvers.test_general_model import (
    EXACT,
    assert_priced_alike,
    assert_solved,
    close,
    drawn,
    mixed_features,
)

pytestmark = pytest.mark.filterwarnings("ignore::grid.errors.InputWarning")


def assert_all_agree(seed, features):
    """The solver, the checker and the bound with no LP, each against the MILP."""
    result = assert_solved(seed, features)
    assert_priced_alike(seed, features)
    problem, conditions, truth = drawn(seed, features)
    if truth.status == "optimal":
        sent = truth.held[None]
        batch, cutoff = Conditions.stack([conditions]), np.full(1, np.inf)
        bound = Bounder(problem).bounds(batch, truth.dispatch_mw[None], sent, cutoff)[0]
        assert bound <= truth.objective + close(truth.objective)
    return result.verdict


def test_missing_response_is_priced_while_the_balance_stays_hard():
    verdicts = [v for seed in range(8) if (v := assert_all_agree(seed, ("response",)))]
    assert sum(verdict.missing_response_mw > 0.1 for verdict in verdicts) >= 3
    for verdict in verdicts:
        assert verdict.unserved_mw + verdict.surplus_mw < 1e-4
        penalty = verdict.base.response_penalty
        assert verdict.shortfall_cost == pytest.approx(penalty * verdict.missing_response_mw)


def test_shed_load_is_paid_for_once_and_is_not_secure():
    verdicts = [v for seed in range(8) if (v := assert_all_agree(seed, ("shedding",)))]
    assert sum(verdict.shed_mw > 0.1 for verdict in verdicts) >= 3
    for verdict in verdicts:
        paid = verdict.base.case.shed_price * verdict.shed_mw
        assert verdict.shortfall_cost == pytest.approx(paid, abs=1e-6)
        assert not (verdict.secure and verdict.shed_mw > 0.1)


@pytest.mark.parametrize("compiled", [False, True])
def test_among_the_other_features(compiled, monkeypatch):
    monkeypatch.setattr("grid.problem.COMPILED_PAIRS", 0 if compiled else np.inf)
    seen = Counter()
    for seed in range(200, 216):
        held = tuple(name for place, name in enumerate(HELD_FEATURES) if place != seed % 4)
        features = mixed_features(seed) + held + (BOUNDS,) * (seed % 3 == 0)
        if verdict := assert_all_agree(seed, features):
            amounts = ("unserved_mw", "missing_response_mw", "shed_mw")
            seen.update(name for name in amounts if getattr(verdict, name) > 0.1)
    assert len(seen) == 3, seen


def test_the_checker_finds_what_the_oracle_does():
    seen = Counter()
    for seed in range(24):
        problem, conditions = general_instance(seed, mixed_features(seed) + HELD_FEATURES, seed % 2)
        case, rng = problem.case, np.random.default_rng(seed)
        dispatch = rng.uniform(*conditions.output_limits_mw(case)) + rng.normal(0, 3, case.units)
        verdict = Checker(problem).check(conditions, dispatch)
        true = oracle.excesses(problem, conditions, dispatch)
        listed = [v for v in verdict.largest(len(verdict.breaches)) if v.excess_mw > 1e-4]
        found = {(v.kind, v.outage, v.element): v.excess_mw for v in listed}
        assert found == pytest.approx({key: mw for key, mw in true.items() if mw > 1e-4}, abs=1e-6)
        states = oracle.states(problem, conditions, dispatch).items()
        lost = {outage: state.lost_load_mw for outage, state in states if state.lost_load_mw}
        assert verdict.lost_load_mw == pytest.approx(lost)
        costs = verdict.problem.case.costs.per_unit(dispatch)
        assert verdict.generation_cost == pytest.approx(costs[: case.generators].sum())
        seen.update(v.outage.noun(case) if v.outage else v.kind for v in listed)
        seen["lost load"] += bool(lost)
    assert min(seen[key] for key in ("store", "shed", "pmin", "pmax", "lost load")) >= 2, seen


def test_a_bus_price_is_that_of_one_more_mw_and_never_passes_the_shed_price():
    at_the_cap, step = 0, 0.01
    for seed in range(12):
        features = ("shedding", *[(), ("shortfall",), ("islanding", "stores")][seed % 3])
        problem, conditions = general_instance(seed, features, soft=seed % 2)
        solver, loads, most = Solver(problem, EXACT), conditions.loads_mw, problem.case.shed_price
        if (result := solver.solve(conditions)).cost is None:
            continue
        nodal = price(solver, conditions, result).nodal
        assert nodal[loads >= 0].max() <= most
        at_the_cap += (nodal == most).any()
        for bus, more in enumerate(step * np.eye(len(loads))):
            cost = solver.solve(replace(conditions, loads_mw=loads + more)).cost
            assert nodal[bus] == pytest.approx((cost - result.cost) / step, rel=0.01, abs=0.05), (
                seed
            )
    assert at_the_cap >= 3


def test_a_little_shed_at_each_of_many_buses_is_not_secure():
    case = with_shedding(random_case(0, 8, 6, tightness=0.1), 1000.0)
    solver = Solver(define_problem(case, outages="none"))
    served, loaded = solver.solve(case.load_mw).dispatch_mw, case.load_mw > 1

    def shedding(each_mw):
        dispatch = served.copy()
        dispatch[case.first_shed :] = each_mw * loaded
        dispatch[served.argmax()] -= each_mw * loaded.sum()
        return solver.checker.check(case.load_mw, dispatch)

    assert shedding(0.04 / loaded.sum()).secure
    verdict = shedding(0.04)
    assert verdict.allowed and not verdict.secure
    assert verdict.max_violation_mw == pytest.approx(verdict.shed_mw)
    assert [one.kind for one in verdict.violations] == ["shed"] * loaded.sum()
    assert verdict.violation_count == loaded.sum()


@pytest.mark.parametrize("seed", [7, 52])
def test_the_nearest_dispatch_is_proven_though_stores_respond_and_move_for_nothing(
    seed, monkeypatch
):
    rng, ones = np.random.default_rng(seed), np.ones(2)
    stores = Stores(np.array(["a", "b"]), 100 * ones, 0.9 * ones, ones, ones, 2 * ones)
    buses, power = rng.integers(8, size=2), rng.uniform(20, 60, 2)
    case = with_stores(random_case(seed, 8, 6, tightness=1.1), stores, buses, power)
    solver, start = Solver(define_problem(case, gamma=0.4), EXACT), np.zeros(case.units)
    start[:6] = case.pmax_mw[:6] * rng.random(6)
    found = solver.recover(case.load_mw, start, "nearest")
    monkeypatch.setattr("solvers.bound.master.Nearby", lambda *_: None)
    least = np.abs(solver.recover(case.load_mw, start, "nearest").dispatch_mw - start)[:6].sum()
    assert found.failure is None
    assert found.distance_bound_mw == pytest.approx(least, abs=1e-3)
