"""Shards and reports without Prefect, on a small grid with models that are wrong on purpose."""

import csv
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from grid.checker import Checker
from grid.problem import define_problem
from models.predictor import Predictor, TrainingRange
from solvers.lp import SolverError
from solvers.settings import SolverSettings
from solvers.solver import Solver
from tasks.dataset.folder import Split
from tasks.evaluation import methods as evaluation
from tasks.evaluation.methods import evaluate_shard, violations
from tasks.evaluation.plan import Plan, lay_out
from tasks.evaluation.prediction_tables import line_violation_verdict
from tasks.evaluation.report import write_report
from tasks.evaluation.results import gather
from tasks.evaluation.settings import EvaluateSettings
from tasks.evaluation.table import quantile, show
from tests.models.jobs import congested

HISTORY = [{"round": 1, "train_loss_mw": 1.0, "validation_loss_mw": 2.0, "outages": []}]


def split(problem, scales):
    solver, loads = Solver(problem), np.outer(scales, problem.case.load_mw)
    results = [solver.solve(row) for row in loads]
    names = ("dispatch_mw", "cost", "lower_bound", "gap", "seconds")
    dispatch, *rest = (np.array([getattr(result, name) for result in results]) for name in names)
    return Split(np.arange(len(loads)), loads, dispatch, np.zeros((len(loads), 0)), *rest)


def evaluated(problem, folder, **settings):
    train, test = split(problem, [0.9, 1.0, 1.1]), split(problem, [0.92, 0.99, 1.08])
    case, training = problem.case, {"history": HISTORY, "stopped": "one round"}
    seen, nothing = TrainingRange.of(train.loads_mw), np.zeros((case.buses, case.units))
    constants = {"baseline": case.pmax_mw, "ccga": train.dispatch_mw[1]}
    predictors = [
        Predictor(name, problem, ((nothing, dispatch),), None, seen, training)
        for name, dispatch in constants.items()
    ]
    dataset = SimpleNamespace(
        problem=problem, split=lambda _: train, gaps=train.gap, counts={"optimal": 6}
    )
    plan = Plan(dataset, predictors, test, EvaluateSettings(**settings), SolverSettings(), ())
    shards = lay_out(plan, folder)
    for shard in shards:
        evaluate_shard(shard)
    return gather(plan, shards)


def rows(folder, name):
    with (folder / f"{name}.csv").open(encoding="utf-8-sig") as file:
        return {(row["method"], row["seed"]): row for row in csv.DictReader(file)}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    problem = congested()
    problem = replace(problem, case=replace(problem.case, name="<b>|$\\x$*"))
    return evaluated(problem, tmp_path_factory.mktemp("e"), shard_size=2, nearest_instances=2)


def test_the_tables_hold_the_papers_quantities(results, tmp_path):
    write_report(results, tmp_path)
    problem, loads = results.plan.dataset.problem, results.plan.test.loads_mw[:2]
    solver, seed = Solver(problem), problem.case.pmax_mw
    nearest = [solver.recover(row, seed, "nearest") for row in loads]
    exact = np.array([solver.solve(row).cost for row in loads])
    over = 100 * (np.array([result.cost for result in nearest]) / exact - 1)
    distance = [100 * abs(r.dispatch_mw - seed).sum() / r.dispatch_mw.sum() for r in nearest]
    row = rows(tmp_path, "cost_over_exact")["FR-CCGA", "baseline"]
    assert (row["n"], float(row["max"])) == ("2", pytest.approx(over.max()))
    row = rows(tmp_path, "distance")["FR-CCGA", "baseline"]
    assert float(row["median"]) == pytest.approx(np.median(distance))
    row = rows(tmp_path, "time_to_target")["FR-CCGA", "baseline"]
    assert over.min() > 0.05
    assert float(row["reached (%)"]) == 0
    assert float(rows(tmp_path, "time_to_target")["descent", "CCGA-DNN"]["reached (%)"]) == 100

    report = (tmp_path / "report.md").read_text()
    assert "<b>" not in report
    assert r"&lt;b>\|$\\x$\*" in report


def test_the_nearest_label_is_the_nearest(results):
    labels = results.plan.dataset.split("train").dispatch_mw
    np.testing.assert_array_equal(results.predictions["nearest_label"]["dispatch_mw"], labels)


def test_violations_name_the_checkers_worst_line():
    problem = congested()
    checker, case = Checker(problem), problem.case
    found = violations(checker, case.load_mw, case.pmax_mw)
    worst = next(
        v for v in checker.check(case.load_mw, case.pmax_mw).violations if v.kind == "line"
    )
    limit = (problem.outage_limit_mw if worst.outage else problem.limit_mw)[worst.element]
    assert found["overload_mw"] == pytest.approx(worst.excess_mw)
    assert found["relative_overload"] == pytest.approx(worst.excess_mw / limit)
    demand = problem.demand_mw(case.load_mw)
    assert found["imbalance"] == pytest.approx(case.pmax_mw.sum() / demand - 1)


def test_the_verdict_on_line_violations_goes_either_way(results):
    good, bad = results.predictions["ccga"], results.predictions["baseline"]

    def verdict(ccga, baseline):
        predictions = {"ccga": ccga, "baseline": baseline}
        return line_violation_verdict(replace(results, predictions=predictions))

    assert "are lower than the baseline's" in verdict(good, bad)
    assert "are not lower than the baseline's" in verdict(bad, good)
    assert "the two models are the same" in verdict(good, good)


def test_failures_are_counted_and_a_solvers_word_is_not_taken(tmp_path, monkeypatch):
    class Faulty(Solver):
        def recover(self, loads, seed, method, **options):
            if seed is None:
                raise SolverError("no basis")
            result = super().recover(loads, seed, method, **options)
            if method == "nearest":
                return replace(result, dispatch_mw=result.dispatch_mw / 2, cost=0.0)
            return result

    monkeypatch.setattr(evaluation, "solver_for", lambda *_: Faulty(congested()))
    results = evaluated(congested(), tmp_path, exact_time_limit=1e-9)
    report = write_report(results, tmp_path)
    outcomes = rows(tmp_path, "outcomes")
    assert outcomes["descent", "none"]["solver error"] == "3"
    assert outcomes["exact CCGA", "none"]["out of time"] == "3"
    assert outcomes["FR-CCGA", "baseline"]["insecure"] == "3"
    assert "9 of 21 recoveries" in report.headline
    assert "failed" in report.headline
    np.testing.assert_allclose(results.best_cost, results.plan.test.cost, rtol=0.0025)


def test_soft_limits_are_priced_and_never_called_secure(tmp_path):
    case = congested().case
    case = replace(case, ratings_mw=case.ratings_mw / 3)
    problem = define_problem(case, gamma=0.6, outages="all", overload_penalty=1500)
    results = evaluated(problem, tmp_path, exact_instances=0, nearest_instances=0)
    runs = results.runs["ccga", "descent"]
    assert not runs.secure.any()
    np.testing.assert_allclose(runs.cost, results.plan.test.cost, rtol=0.01)
    assert "0 of 12 recoveries" in write_report(results, tmp_path).headline


def test_quantiles_count_failures():
    values = np.array([3.0, 1.0, np.inf, 2.0])
    assert [quantile(values, share) for share in (0, 0.5, 0.975)] == [1, 2.5, np.inf]
    assert quantile(values[:0], 0.5) is None
    assert [show(x) for x in (1234.56, 0.012345, -1e-9, None)] == ["1,235", "0.0123", "0", "n/a"]
