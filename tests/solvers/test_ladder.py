"""Predictions of every quality, up the ladder, against the extensive MILP."""

from dataclasses import replace

import numpy as np
import pytest

from grid.cases import load_case
from grid.conditions import Conditions
from grid.held import with_shedding
from grid.problem import define_problem
from models.predictor import Predictor, TrainingRange
from solvers.answers import answerer as answering
from solvers.answers.answerer import Answerer
from solvers.answers.ladder import within_bounds
from solvers.answers.questions import Questions, Request, predicted
from solvers.dual.bounder import Bounder
from solvers.errors import SolverError
from solvers.settings import SolverSettings
from solvers.solver import Solver
from tests.general import BOUNDS
from tests.solvers.test_general_model import MIXED_SEEDS, close, drawn, mixed_features

pytestmark = pytest.mark.filterwarnings("ignore::grid.errors.InputWarning")


def proving(gap, method="prove", **options):
    return Request(method, SolverSettings(gap=gap), **options)


def untrained(problem, seed, repaired):
    """A network with random weights, whose outputs are all over the units' ranges."""
    rng, case = np.random.default_rng(seed), problem.case
    width = case.units + problem.dc_decisions
    hidden = rng.normal(0, 0.05, (case.buses, 8)), rng.normal(0, 1, 8)
    layers = hidden, (rng.normal(0, 10, (8, width)), rng.uniform(0, 80, width))
    spread = np.ones(width) if repaired else None
    return Predictor("untrained", problem, layers, spread, TrainingRange.of(case.load_mw[None]), {})


@pytest.mark.parametrize("seed", MIXED_SEEDS)
def test_an_untrained_model_has_true_bounds_and_reaches_the_gap(seed):
    problem, conditions, truth = drawn(seed, mixed_features(seed))
    answerer = Answerer(problem)
    asked = predicted(untrained(problem, seed, seed % 2), problem.case, conditions[None])
    [alone], [proven] = (answerer.answers(r, asked) for r in (Request("predict"), proving(0.02)))
    assert alone.outcome.gap is not None and alone.failure is None and proven.failure is None
    if truth.status == "infeasible":
        assert (proven.outcome.status, proven.outcome.lower_bound) == ("infeasible", None)
        return
    best = truth.objective
    assert max(alone.outcome.lower_bound, proven.outcome.lower_bound) <= best + close(best)
    assert proven.outcome.cost >= best - close(best)
    assert proven.outcome.gap <= 0.02


@pytest.mark.parametrize("seed", MIXED_SEEDS[:6])
def test_a_cheaper_prediction_outside_the_floors_and_ceilings_is_moved_inside(seed):
    problem, conditions, truth = drawn(seed, (*mixed_features(seed), BOUNDS))
    free = Solver(problem).solve(replace(conditions, floor_mw=None, ceiling_mw=None))
    if truth.status == "optimal":
        asked = Questions(conditions[None], free.dispatch_mw[None])
        [answer] = Answerer(problem).answers(proving(0.02), asked)
        best, outcome = truth.objective, answer.outcome
        assert answer.failure is None and outcome.gap <= 0.02
        assert outcome.lower_bound - close(best) <= best <= outcome.cost + close(best)


def test_what_a_ceiling_cuts_off_goes_to_other_units_and_sheds_nothing():
    problem = define_problem(with_shedding(load_case("case5_pjm"), 1000))
    case = problem.case
    ceiling = np.where(np.arange(case.units) == 4, 500.0, np.nan)
    dispatch = np.append([40.0, 170, 200, 0, 590], np.zeros(case.buses))
    conditions = Conditions(case.load_mw, ceiling_mw=ceiling)[None]
    [moved] = within_bounds(problem, conditions, dispatch[None])
    assert moved == pytest.approx([40, 170, 245, 45, 500, *[0] * case.buses])


@pytest.fixture(scope="module")
def case118():
    """A problem, its loads, and their optimum."""
    problem = define_problem(load_case("case118_ieee"), gamma=0.1)
    loads = 0.85 * problem.case.load_mw
    return problem, loads, Solver(problem).solve(loads, settings=SolverSettings(gap=1e-5))


def asking(loads, *dispatches):
    return Questions(Conditions(np.tile(loads, (len(dispatches), 1))), np.array(dispatches))


def short_by(best, mw):
    return best.dispatch_mw - mw * (np.arange(len(best.dispatch_mw)) == best.dispatch_mw.argmax())


def test_each_rung_answers_when_it_is_the_first_to_prove_the_gap(case118):
    problem, loads, best = case118
    asked, answerer = asking(loads, best.dispatch_mw, 0.9 * best.dispatch_mw), Answerer(problem)
    [good] = answerer.answers(proving(0.05), asking(loads, best.dispatch_mw))
    assert (good.rung, good.outcome.lp_solves, "solver" in vars(answerer)) == (
        "prediction",
        0,
        False,
    )
    for gap, rungs in ((0.05, ["prediction", "descent"]), (1e-5, ["exact", "exact"])):
        answers = list(answerer.answers(proving(gap), asked))
        assert [answer.rung for answer in answers] == rungs
        assert all(a.outcome.status == "optimal" and a.outcome.gap <= gap for a in answers)


def test_a_cheap_prediction_counts_only_if_its_breaches_have_a_price(case118):
    problem, loads, best = case118
    asked = asking(loads, short_by(best, 0.06))
    [hard] = Answerer(problem).answers(proving(0.05), asked)
    assert (hard.rung, hard.outcome.status) == ("descent", "optimal")
    soft = replace(problem, overload_penalty=1500.0, shortfall_penalty=1e4)
    [priced] = Answerer(soft).answers(proving(0.05), asked)
    assert (priced.rung, priced.outcome.status) == ("prediction", "insecure")
    assert priced.outcome.shortfall_cost == pytest.approx(600)


def test_prices_are_those_of_a_descent_that_has_gone_to_its_end(case118):
    problem, loads, best = case118
    dearer = Solver(problem).recover(loads, 0.9 * best.dispatch_mw, "nearest")
    asked, answerer = asking(loads, dearer.dispatch_mw), Answerer(problem)
    [plain], [priced] = (answerer.answers(proving(0.5, prices=p), asked) for p in (False, True))
    assert (plain.rung, priced.rung) == ("prediction", "descent")
    assert priced.outcome.cost < plain.outcome.cost - 1
    assert priced.prices is not None


def test_a_descent_that_fails_leaves_the_prediction(case118, monkeypatch):
    def fail(*_, **__):
        raise SolverError("no basis")

    problem, loads, best = case118
    monkeypatch.setattr(Solver, "recover", fail)
    [answer] = Answerer(problem).answers(proving(0, "approach"), asking(loads, best.dispatch_mw))
    assert (answer.outcome.status, answer.outcome.cost) == ("secure", pytest.approx(best.cost))
    assert "no basis" in answer.failure


def test_a_bound_that_the_prediction_disproves_is_a_failure(case118, monkeypatch):
    problem, loads, best = case118
    monkeypatch.setattr(Bounder, "bounds", lambda *_: np.array([1.01 * best.cost]))
    [answer] = Answerer(problem).answers(Request("predict"), asking(loads, best.dispatch_mw))
    assert answer.outcome.lower_bound is None
    assert "the solver failed" in answer.failure


def test_answers_are_the_same_in_any_batches_and_after_any_stop(case118, monkeypatch):
    problem, loads, best = case118
    lacking = np.full(problem.case.units, np.nan)
    asked = asking(loads, *(short_by(best, mw) for mw in range(4)), lacking, best.dispatch_mw)

    def figures(answers):
        return [(a.outcome.cost, a.outcome.lower_bound) for a in answers]

    whole = list(Answerer(problem).answers(Request("predict"), asked))
    assert (whole[4].outcome.status, figures(whole)[4]) == ("unknown", (None, None))
    monkeypatch.setattr(answering, "_MOST_IN_BATCH", 2)
    rest = figures(Answerer(problem).answers(Request("predict"), asked, done=whole[:3]))
    assert rest == [pytest.approx(one, abs=1e-4) for one in figures(whole[3:])]


def test_a_solve_starts_from_the_dispatch_that_comes_with_it(case118):
    problem, loads, best = case118
    request = Request("solve", SolverSettings(node_limit=0))
    [cold] = Answerer(problem).answers(request, Questions(Conditions(loads[None])))
    [warm] = Answerer(problem).answers(request, asking(loads, best.dispatch_mw))
    assert warm.outcome.cost == pytest.approx(best.cost, rel=1e-6)
    assert warm.outcome.cost < cold.outcome.cost - 1
