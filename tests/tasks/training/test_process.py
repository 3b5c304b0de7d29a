import shutil

import psutil
import pytest

from grid.errors import InputError
from models.checkpoints import read_checkpoint
from models.job_folder import checkpoint_path, model_folder, write_job
from tasks.errors import StageError
from tasks.training.process import training_process
from tests.models.jobs import congested, job_for
from tests.projects import all_gone, wait_until


def trainers():
    children = psutil.Process().children(recursive=True)
    return [
        child for child in children if not all_gone([child]) and "models.job" in child.cmdline()
    ]


def until_trained(events, models):
    seen = []
    while sum(event["event"] == "trained" for event in seen) < models:
        seen.append(next(events))
    return seen


def within_a_later_pass(checkpoint):
    """Then it holds multipliers, added outages and the optimiser's moments, and all matter."""
    progress = read_checkpoint(checkpoint)["progress"] if checkpoint.exists() else {}
    return progress.get("passes") and progress.get("step")


def test_training_resumes_after_kill_9_with_the_same_result(tmp_path):
    calm, killed = tmp_path / "calm", tmp_path / "killed"
    write_job(job_for(congested(), models=("ccga",), steps=200, rounds=4, width=8), calm)
    shutil.copytree(calm, killed)
    with training_process(calm) as events:
        expected = [event for event in until_trained(events, 1) if event["event"] == "pass"]
    assert expected[0]["record"]["outages"]

    with training_process(killed) as events:
        next(events)
        (process,) = trainers()
        wait_until(lambda: within_a_later_pass(checkpoint_path(killed, "ccga")))
        process.kill()
        with pytest.raises(StageError, match=r"killed.*goes on from the last checkpoint"):
            list(events)
    assert not model_folder(killed, "ccga").exists()

    with training_process(killed) as events:
        seen = until_trained(events, 1)
    assert [200 < event["step"] < 800 for event in seen if event["event"] == "resumed"] == [True]
    assert [event for event in seen if event["event"] == "pass"] == expected
    for name in ("weights.safetensors", "model.json"):
        ours, theirs = (model_folder(folder, "ccga") / name for folder in (killed, calm))
        assert ours.read_bytes() == theirs.read_bytes()


def test_every_rank_ends_with_its_owner_and_ignores_the_users_modules(tmp_path, monkeypatch):
    (tmp_path / "models.py").write_text("raise SystemExit('the wrong models')")
    monkeypatch.chdir(tmp_path)
    write_job(job_for(congested(), models=("nominal",), devices=2, steps=2, rounds=10**6), tmp_path)
    with training_process(tmp_path) as events:
        assert any(event["event"] == "pass" for event in events)
        ranks = trainers()
        assert len(ranks) == 2
    wait_until(lambda: all_gone(ranks))


def test_bad_input_in_the_training_process_comes_back_as_its_message(tmp_path):
    write_job(job_for(congested()), tmp_path)
    (tmp_path / "grid.npz").write_bytes(b"cut")
    with training_process(tmp_path) as events, pytest.raises(InputError, match=r"grid\.npz"):
        next(events)
