from dataclasses import replace

import numpy as np
import pytest
import torch

from grid.checker import Checker
from grid.errors import InputError
from grid.problem import define_problem
from models.checkpoints import read_checkpoint
from models.job_folder import Labelled, checkpoint_path, model_folder
from models.predictor import load_predictor
from models.training import train_models
from tests.models.jobs import congested, job_for

pytestmark = pytest.mark.filterwarnings("ignore:::pytorch_lightning")

EVERY_MODEL = ("baseline", "nominal", "ccga", "projected")


def train(job, folder):
    train_models(job, folder)
    return {name: load_predictor(model_folder(folder, name)) for name in job.settings.models}


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    job, folder = (
        job_for(congested(), models=EVERY_MODEL, steps=100, learning_rate=0.02),
        tmp_path_factory.mktemp("m"),
    )
    return job, folder, train(job, folder)


def overload(predictor, labelled):
    checker, loads = Checker(predictor.problem), labelled.loads_mw
    pairs = zip(loads, predictor.predict(loads), strict=True)
    return np.mean([checker.check(*pair).overload_mw for pair in pairs])


def test_every_model_learns(trained):
    job, _, models = trained
    labels = job.validation.dispatch_mw
    constant = np.linalg.norm(labels - job.train.dispatch_mw.mean(axis=0), axis=1).mean()
    for predictor in models.values():
        error = np.linalg.norm(predictor.predict(job.validation.loads_mw) - labels, axis=1).mean()
        assert error < constant / 2
        assert predictor.training["history"][-1]["validation_loss_mw"] == pytest.approx(error, 0.01)


def test_each_model_has_the_terms_that_define_it(trained):
    baseline, nominal, ccga, _ = (model.training["history"] for model in trained[2].values())
    assert [(r["balance_multiplier"], r["outages"]) for r in baseline] == [(0, [])]
    assert [record["outages"] for record in nominal] == [[], [], []]
    assert 0 < nominal[0]["balance_multiplier"] < nominal[1]["balance_multiplier"]
    assert ccga[0]["train_loss_mw"] == baseline[0]["train_loss_mw"]
    assert ccga[0]["outages"]


def test_generator_and_branch_outages_are_added_and_their_overloads_fall(trained):
    job, folder, models = trained
    outages = models["ccga"].training["history"][-1]["outages"]
    assert {outage["kind"] for outage in outages} == {"generator", "branch"}
    assert overload(models["ccga"], job.train) < overload(models["nominal"], job.train) / 2
    state = read_checkpoint(checkpoint_path(folder, "ccga"))["state_dict"]
    stored = state["outage_multipliers"][state["added"]].tolist()
    assert stored == [outage["multiplier"] for outage in outages]


def test_starting_from_the_baseline_changes_nothing(trained, tmp_path):
    job, _, models = trained
    alone = replace(job, settings=job.settings.model_copy(update={"models": ("ccga",)}))
    loads = job.validation.loads_mw
    expected = models["ccga"].predict(loads)
    np.testing.assert_array_equal(train(alone, tmp_path)["ccga"].predict(loads), expected)


def test_finished_training_is_not_repeated(trained):
    job, folder, models = trained
    events = []
    train_models(job, folder, events.append)
    assert {event["event"] for event in events} == {"resumed", "pass", "trained"}
    assert load_predictor(model_folder(folder, "ccga")).training == models["ccga"].training


@pytest.mark.parametrize(
    ("settings", "rounds", "stopped"),
    [
        ({"tolerance_mw": 1e3, "nominal_tolerance": 1}, [1], "stop rule met"),
        ({"tolerance_mw": 1e3, "nominal_tolerance": 0}, [1, 2], "round limit"),
        ({"outage_share": 0.99, "nominal_tolerance": 1, "dual_steps": 2}, [1, 1], "stop rule met"),
    ],
)
def test_the_stop_rule_needs_no_frequent_outage_and_small_nominal_violations(
    settings, rounds, stopped, tmp_path
):
    job = job_for(congested(), models=("ccga",), steps=10, rounds=2, **settings)
    training = train(job, tmp_path)["ccga"].training
    assert [record["round"] for record in training["history"]] == rounds
    assert (training["stopped"], training["history"][-1]["outages"]) == (stopped, [])


def unusual_problem(kind):
    case = congested().case
    if kind == "no outages":
        return congested("none")
    if kind == "soft limits":
        case = replace(case, ratings_mw=case.ratings_mw / 3)
        return define_problem(case, gamma=0.6, outages="all", overload_penalty=1500)
    if kind == "no line limits":
        return define_problem(replace(case, ratings_mw=case.ratings_mw * np.inf), gamma=0.6)
    pmin, pmax = case.pmin_mw.copy(), case.pmax_mw.copy()
    pmax[case.costs.slope.argmax()], pmin[case.costs.slope.argmin()] = np.inf, -np.inf
    return define_problem(replace(case, pmin_mw=pmin, pmax_mw=pmax), outages="branches")


@pytest.mark.parametrize("kind", ["no outages", "soft limits", "no line limits", "no unit limits"])
def test_unusual_problems_train(kind, tmp_path):
    models = ("ccga", "projected")
    job = job_for(unusual_problem(kind), 20, models=models, rounds=2, nominal_tolerance=0)
    labels = job.train.dispatch_mw
    for predictor in train(job, tmp_path).values():
        error = np.linalg.norm(predictor.predict(job.train.loads_mw) - labels, axis=1).mean()
        assert error < np.linalg.norm(labels - labels.mean(axis=0), axis=1).mean()


def test_one_training_instance_is_enough(tmp_path):
    job = job_for(congested(), models=("ccga", "projected"), steps=5, rounds=2)
    one = Labelled(job.train.loads_mw[:1], job.train.dispatch_mw[:1])
    for predictor in train(replace(job, train=one), tmp_path).values():
        np.testing.assert_allclose(predictor.predict(one.loads_mw), one.dispatch_mw, atol=0.05)


def test_divergence_is_reported(tmp_path):
    with pytest.raises(InputError, match=r"diverged; lower train\.learning_rate"):
        train(job_for(congested(), learning_rate=1e30), tmp_path)


def test_an_accelerator_that_is_not_there_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"train\.accelerator is cuda"):
        train(job_for(congested(), accelerator="cuda", devices=999), tmp_path)


def test_damaged_and_newer_checkpoints_are_refused(trained, tmp_path):
    job, folder, _ = trained
    whole, path = checkpoint_path(folder, "baseline"), checkpoint_path(tmp_path, "baseline")
    path.parent.mkdir(parents=True)
    path.write_bytes(whole.read_bytes()[:2000])
    with pytest.raises(InputError, match="checkpoint is damaged"):
        train(job, tmp_path)
    torch.save(read_checkpoint(whole) | {"format_version": 2}, path)
    with pytest.raises(InputError, match="format version 2 is newer"):
        train(job, tmp_path)
