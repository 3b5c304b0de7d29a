"""What release 04877a0 stored, and a program written against it. The files in v1/ are its own."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from models.predictor import load_predictor
from tasks.dataset.folder import open_dataset
from tasks.params import load_params

PROJECT = Path(__file__).with_name("v1")


def test_its_program_prints_what_it_did(tmp_path):
    project = shutil.copytree(PROJECT, tmp_path / "project")
    now = json.loads(subprocess.check_output([sys.executable, "script.py"], cwd=project))
    then = json.loads((PROJECT / "script.json").read_text())
    assert set(then["fields"]) <= set(now["fields"])
    assert (now["words"], now["flags"]) == (then["words"], then["flags"])
    assert now["numbers"] == pytest.approx(then["numbers"], abs=1e-3)


def test_its_dataset_opens_whole():
    dataset = open_dataset(PROJECT / "data/dataset")
    splits = [dataset.split(name) for name in ("train", "validation", "test")]
    assert sum(map(len, splits)) == 12
    for split in splits:
        costs = [dataset.problem.case.costs.total(dispatch) for dispatch in split.dispatch_mw]
        assert costs == pytest.approx(split.cost)
        assert split.dispatch_mw.sum(axis=1) == pytest.approx(split.loads_mw.sum(axis=1))


def test_its_model_predicts_and_keeps_its_outages():
    predictor = load_predictor(PROJECT / "data/model")
    problem = predictor.problem
    assert predictor.predict(0.9 * problem.case.load_mw).sum() == pytest.approx(225)
    assert np.array_equal(problem.case.gen_rows[problem.gen_outages], [1, 2])
    assert np.array_equal(problem.case.gen_rows[problem.units_left_out], [4])


def test_its_parameters_load():
    params = load_params(PROJECT / "params.yaml")
    assert (params.grid.gamma, params.train.models) == (0.5, ("baseline", "projected"))
