"""The bound with no LP, from any dispatch at all, against the extensive MILP."""

import sys
from dataclasses import replace

import numpy as np
import pytest

from grid.cases import load_case
from grid.checker import Checker
from grid.conditions import Conditions
from grid.problem import define_problem
from grid.support.loops import Workload
from solvers.dual import bounder, factors, relaxation
from solvers.dual.bounder import Bounder
from solvers.settings import SolverSettings
from solvers.solver import Solver
from tests.cases import gen, linear, read_case
from tests.general import BOUNDS, FEATURES, general_instance
from tests.grids import random_case
from tests.solvers.test_general_model import MIXED_SEEDS, SEEDS, close, drawn, mixed_features

pytestmark = pytest.mark.filterwarnings("ignore::grid.errors.InputWarning")

EXACT = SolverSettings(gap=0)


def bounds_from(problem, conditions, dispatches, sent=None, cutoff=np.inf, hinted=True):
    count, own = len(dispatches), Bounder(problem)
    own.prepare(1000)
    lines = np.arange(problem.case.branches * hinted)
    many = Conditions.stack([conditions] * count)
    return own.bounds(many, np.array(dispatches), sent, np.full(count, cutoff), [lines] * count)


def guesses(problem, best, seed):
    """The optimum, points ever further from it, and wild ones."""
    rng, case = np.random.default_rng(seed), problem.case
    near = best + np.geomspace(0.01, 50, 12)[:, None] * rng.standard_normal((12, case.units))
    return [best, *near, *(case.pmax_mw * rng.uniform(-0.5, 1.5, (8, case.units))), 0 * best]


def assert_below(problem, conditions, best, cost, seed):
    dispatches, rng = guesses(problem, best, seed), np.random.default_rng(seed)
    sent = rng.uniform(-50, 50, (len(dispatches), problem.dc_decisions))
    for cutoff in (np.inf, cost + close(cost)):
        bounds = bounds_from(problem, conditions, dispatches, sent if sent.size else None, cutoff)
        assert np.isfinite(bounds).all()
        assert bounds.max() <= cost + close(cost)
    return bounds


@pytest.mark.parametrize(
    ("seed", "features"),
    [
        *((seed, (feature,)) for feature in (*FEATURES, BOUNDS) for seed in SEEDS),
        *((seed, mixed_features(seed)) for seed in MIXED_SEEDS),
        *((seed, (*mixed_features(seed), BOUNDS)) for seed in MIXED_SEEDS[:10]),
    ],
)
def test_no_dispatch_gives_a_bound_above_the_optimum(seed, features):
    problem, conditions, truth = drawn(seed, features)
    if truth.status != "infeasible":
        assert_below(problem, conditions, truth.dispatch_mw, truth.objective, seed)
    else:
        assert not np.isnan(bounds_from(problem, conditions, [problem.case.pmax_mw])).any()


def stressed(seed, outages, costs="linear"):
    """Cheap penalties and little response, so that optima breach lines and lack reserve."""
    rng, case = np.random.default_rng(seed), random_case(seed, 14, 10, costs, tightness=2.0)
    problem = define_problem(
        case,
        gamma=rng.choice([0.03, 0.1, 0.3]),
        outages=outages,
        overload_penalty=rng.choice([3.0, 30.0, 1500.0]),
        shortfall_penalty=rng.choice([15.0, 60.0, 1e4]),
    )
    conditions = Conditions(case.load_mw * rng.uniform(0.6, 1.3))
    return problem, conditions, Solver(problem, EXACT).solve(conditions)


@pytest.mark.parametrize("seed", range(30))
def test_the_bound_holds_where_response_is_missing_and_some_reserves_have_no_row(seed, monkeypatch):
    monkeypatch.setattr(relaxation, "RESERVES", 1 + seed % 4)
    problem, conditions, best = stressed(
        seed, "all", ["linear", "piecewise", "quadratic"][seed % 3]
    )
    assert_below(problem, conditions, best.dispatch_mw, best.cost, seed)


@pytest.mark.parametrize("seed", range(8))
def test_prices_that_are_nonsense_give_a_weak_bound_and_no_false_one(seed, monkeypatch):
    rng = np.random.default_rng(seed)

    def nonsense(matrix, *_):
        prices = rng.standard_normal(len(matrix)) * 10.0 ** rng.integers(-2, 5)
        prices[rng.integers(len(prices))] = rng.choice([np.nan, np.inf, 0.0])
        return prices

    monkeypatch.setattr(Workload, "repays", False)
    monkeypatch.setattr(bounder, "ascend", nonsense)
    problem, conditions, best = stressed(seed, "all")
    assert_below(problem, conditions, best.dispatch_mw, best.cost, seed)


@pytest.mark.parametrize("seed", range(12))
def test_with_branch_outages_alone_the_optimum_proves_itself(seed):
    problem, conditions, best = stressed(seed, "branches", ["linear", "piecewise"][seed % 2])
    [bound] = bounds_from(problem, conditions, [best.dispatch_mw], cutoff=best.cost)
    assert bound == pytest.approx(best.cost, rel=1e-3)


@pytest.mark.parametrize(
    "feature", ["dc_lines", "islands", "interfaces", "angle_limits", "switching", "conditions"]
)
def test_with_no_outages_the_optimum_proves_itself(feature):
    proven = 0
    for seed in range(4):
        problem, conditions = general_instance(seed, (feature, "shortfall"), soft=True)
        problem = problem.without_outages()
        best = Solver(problem, EXACT).solve(conditions)
        sent = None if best.dc_flow_mw is None else best.dc_flow_mw[None]
        [bound] = bounds_from(problem, conditions, [best.dispatch_mw], sent)
        proven += bound == pytest.approx(best.cost, rel=1e-6)
    assert proven >= 3  # a lossy DC line that would burn a surplus keeps one from it


@pytest.fixture(scope="module")
def case118():
    problem = define_problem(load_case("case118_ieee"), gamma=0.1)
    conditions = Conditions(0.85 * problem.case.load_mw)
    return problem, conditions, Solver(problem).solve(conditions)


def test_a_good_dispatch_of_a_real_grid_gets_a_close_bound(case118):
    problem, conditions, best = case118
    [bound] = bounds_from(problem, conditions, [best.dispatch_mw])
    plain = Solver(problem).without_outages().solve(conditions).cost
    assert best.cost - bound < 0.25 * (best.cost - plain)
    assert bound <= best.cost


def test_the_ascent_stops_once_the_bound_is_enough(case118):
    problem, conditions, best = case118
    asked = conditions[None], best.dispatch_mw[None], None, np.array([best.cost])
    whole, wanted = Bounder(problem).bounds(*asked), np.array([0.9 * best.cost])
    assert wanted <= Bounder(problem).bounds(*asked, enough=wanted) < whole - 1


def test_curved_costs_are_bounded_on_their_true_curve():
    problem = define_problem(load_case("case30_as"), outages="none")
    conditions = Conditions(problem.case.load_mw)
    best = Solver(problem, EXACT).solve(conditions)
    [bound] = bounds_from(problem, conditions, [best.dispatch_mw])
    assert best.cost * (1 - 1e-4) <= bound <= best.cost + close(best.cost)


def test_compiled_loops_give_what_plain_python_does(case118, monkeypatch):
    problem, conditions, best = case118
    dispatches = guesses(problem, best.dispatch_mw, 0)[:12:4]
    compiled = bounds_from(problem, conditions, dispatches, hinted=False)
    monkeypatch.setattr(Workload, "repays", False)
    assert bounds_from(problem, conditions, dispatches, hinted=False).tolist() == compiled.tolist()


def test_one_instance_of_a_small_grid_does_not_load_the_compiler(case118, monkeypatch):
    monkeypatch.delitem(sys.modules, "numba", raising=False)
    problem, conditions, best = case118
    own = Bounder(problem)
    own.prepare(1)
    own.bounds(conditions[None], best.dispatch_mw[None], None, np.array([best.cost]), [])
    assert "numba" not in sys.modules


def test_a_grid_too_large_for_its_factors_has_a_bound_without_branch_outages(monkeypatch):
    problem, conditions, best = stressed(1, "branches")
    [whole] = bounds_from(problem, conditions, [best.dispatch_mw])
    monkeypatch.setattr(factors, "KEPT_NUMBERS", 10)
    [weaker] = bounds_from(problem, conditions, [best.dispatch_mw])
    assert weaker < whole - 1


def test_instances_on_different_topologies_get_the_bounds_that_they_get_alone():
    problem, _ = general_instance(3, ("switching", "shortfall"), soft=True)
    case, rng = problem.case, np.random.default_rng(0)
    status = 1.0 * (rng.random((6, case.branches)) > 0.1)
    many = Conditions(case.load_mw * rng.uniform(0.7, 1, (6, 1)), branch_status=status)
    dispatch = case.pmax_mw * rng.random((6, case.units))
    costs = np.array([verdict.cost for verdict in Checker(problem).check_many(many, dispatch)])
    together = Bounder(problem).bounds(many, dispatch, None, costs, [])
    alone = [
        Bounder(replace(problem)).bounds(many[[row]], dispatch[[row]], None, costs[[row]], [])[0]
        for row in range(6)
    ]
    assert together == pytest.approx(alone, rel=1e-9)


def test_a_floor_does_not_put_in_force_the_loss_of_a_unit_that_can_draw_power(tmp_path):
    """Unit 2 is cheap. Its loss would overload branch 2, but only producers' losses count."""
    units, costs = [gen(1), gen(2, pmin=-50), gen(3)], [linear(20), linear(10), linear(50)]
    case = read_case(tmp_path, gen=units, gencost=costs)
    problem = define_problem(case, gamma=np.array([1.0, 1.0, 0.0]), overload_penalty=100.0)
    conditions = Conditions(case.load_mw, floor_mw=np.array([np.nan, 10.0, np.nan]))
    best = Solver(problem, EXACT).solve(conditions)
    assert best.cost == pytest.approx(1500)
    assert_below(problem, conditions, best.dispatch_mw, best.cost, 0)
