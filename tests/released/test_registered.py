"""Where scopf is imported first, the script of a model that the first release registered runs on
today's packages."""

from pathlib import Path

import mlflow
import pandas as pd

from models.predictor import load_predictor

RELEASED = Path(__file__).with_name("v1")


def test_the_first_releases_script_still_dispatches(tmp_path):
    mlflow.pyfunc.save_model(
        tmp_path / "model",
        python_model=str(RELEASED / "pyfunc.py"),
        artifacts={"model": str(RELEASED / "data/model")},
        pip_requirements=[],
        signature=False,
    )
    predictor = load_predictor(RELEASED / "data/model")
    case = predictor.problem.case
    loads = case.load_mw * sum(predictor.training_range.total_mw) / 2 / case.load_mw.sum()
    table = pd.DataFrame([loads], columns=case.bus_ids)
    answers = mlflow.pyfunc.load_model(tmp_path / "model").predict(table)
    assert answers["status"][0] in ("optimal", "secure")
