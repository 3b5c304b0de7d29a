import json
import signal
from pathlib import Path

import pytest

from solvers.solver import Solver


def test_dispatches_are_secure_by_an_independent_check(scopf, model):
    run = scopf(f"dispatch {model} --loads loads.csv --json --out out.csv")
    assert (run.code, run.err) == (0, "")
    assert [record["id"] for record in run.records] == ["007", "=B2", "c"]
    assert scopf("check case5_pjm --gamma 1 --loads loads.csv --dispatch out.csv").code == 0


def test_prove_prints_one_object_per_instance_and_the_first_dispatch_on_stderr(scopf, model):
    run = scopf(f"dispatch {model} --loads loads.csv --prove 0.0001 --json")
    assert [record["status"] for record in run.records] == ["optimal"] * 3
    assert all(record["gap"] <= 0.0001 for record in run.records)
    assert run.records[0]["cost"] == pytest.approx(11311.25, rel=0.0001)
    assert [json.loads(line)["id"] for line in run.err.splitlines()] == ["007", "=B2", "c"]


def test_the_stream_starts_with_every_secure_dispatch(scopf, model):
    records = scopf(f"dispatch {model} --loads loads.csv --prove 0 --json --stream").records
    assert [(r["instance"], r["final"]) for r in records[:3]] == [(i, False) for i in (1, 2, 3)]
    assert all(record["dispatch_mw"] for record in records)
    assert [r["instance"] for r in records if r["final"]] == [1, 2, 3]
    assert scopf(f"dispatch {model} --stream").code == 2


def test_ctrl_c_during_the_proof_keeps_every_dispatch(scopf, model, monkeypatch):
    saved = []

    def interrupt(search, cuts):
        saved.append(Path("out.csv").read_text().count("secure"))
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr("solvers.solver.ccga", interrupt)
    run = scopf(f"dispatch {model} --loads loads.csv --prove 0 --json --out out.csv")
    assert (run.code, saved) == (0, [3])
    assert [(r["status"], r["interrupted"]) for r in run.records] == [("secure", True)] * 3


def test_a_proof_that_runs_out_of_time_keeps_the_dispatch(scopf, model, monkeypatch):
    solve = Solver.solve

    def late(self, *args, settings, **options):
        assert settings.time_limit < 60  # what the recovery left
        hurried = settings.model_copy(update={"time_limit": 1e-9})
        return solve(self, *args, settings=hurried, **options)

    monkeypatch.setattr(Solver, "solve", late)
    run = scopf(f"dispatch {model} --scale 0.7 --prove 0 --time-limit 60 --json")
    assert (run.code, run.records[0]["status"]) == (0, "secure")


@pytest.mark.parametrize(("scale", "code", "word"), [(0.3, 0, "secure"), (2, 3, "infeasible")])
def test_outside_the_training_range_there_is_a_warning_and_an_answer(
    scopf, model, scale, code, word
):
    run = scopf(f"dispatch {model} --scale {scale} --prove 0.01")
    assert run.code == code
    assert word in run.out
    assert "outside the training range" in run.err


def test_another_grids_loads_and_a_missing_model(scopf, model):
    Path("other.csv").write_text("2,3,4,14\n1,2,3,4\n")
    run = scopf(f"dispatch {model} --loads other.csv")
    assert run.code == 2
    assert "bus 14 is not in case5_pjm; is the table for another grid?" in run.err
    assert scopf("dispatch nowhere").code == 2
