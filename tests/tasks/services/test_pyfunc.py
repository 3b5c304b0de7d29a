"""The registered model, through MLflow's own loading, schema enforcement and request handling."""

import json
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import pytest
from mlflow.pyfunc import scoring_server

from grid.cases import load_case
from grid.errors import InputError
from grid.problem import define_problem
from tasks import services
from tasks.services.signature import serving_signature
from tests.predictors import fit_linear_model

pytestmark = pytest.mark.filterwarnings("ignore::grid.errors.InputWarning")

LOADS = {"id": ["fair", "heavy"], "bus_2": [240, 900], "bus_3": [240, 900], "bus_4": [320, 900]}
ROWS = [[0, 240, 240, 320, 0], [0, 900, 900, 900, 0]]


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    home = tmp_path_factory.mktemp("served")
    folder = fit_linear_model(define_problem(load_case("case5_pjm"), gamma=1), home / "model")
    mlflow.pyfunc.save_model(
        home / "saved",
        python_model=str(Path(services.__file__).with_name("pyfunc.py")),
        artifacts={"model": str(folder)},
        pip_requirements=[],
        signature=serving_signature(folder),
    )
    return mlflow.pyfunc.load_model(home / "saved")


def post(model, **body):
    schema = model.metadata.get_input_schema()
    reply = scoring_server.invocations(json.dumps(body), "application/json", model, schema)
    return json.loads(reply.response, parse_constant=pytest.fail)["predictions"]


@pytest.mark.parametrize(
    "body",
    [
        {"dataframe_split": pd.DataFrame(LOADS).to_dict("split")},
        {"dataframe_records": pd.DataFrame(LOADS).to_dict("records")},
        {"instances": pd.DataFrame(LOADS).to_dict("records")},
        {"inputs": pd.DataFrame(LOADS).to_dict("records")},
        {"inputs": LOADS},
        {"inputs": ROWS},
    ],
)
def test_every_payload_gives_plain_json(model, body):
    fair, heavy = post(model, **body, params={"explain": False})
    assert fair.get("id", "fair") == "fair"
    assert fair["status"] in ("optimal", "secure")
    assert sum(fair[f"gen_{row}"] for row in range(1, 6)) == pytest.approx(800)
    assert (heavy["status"], heavy["cost"], heavy["gen_1"]) == ("infeasible", None, None)
    assert "outside the training range" in heavy["warnings"]


def test_the_schema_names_the_outputs_and_python_callers_keep_their_nans(model):
    answers = model.predict(pd.DataFrame(LOADS, index=[7, 9]), params={"prices": True})
    assert list(answers.columns) == ["id", *model.metadata.get_output_schema().input_names()]
    assert np.isnan(answers.filter(like="gen_").loc[9].to_numpy()).all()
    assert "the units can give only" in answers["diagnosis"][9]
    assert answers["price_4"][7] > 0


def test_conditions_and_parameters(model):
    limited = LOADS | {"pmax_gen_5": [100, 600], "offers_1": [99, 14]}
    fair, heavy = post(model, inputs=limited, params={"soft": True, "prove": 0.0})
    assert (fair["id"], fair["gap"]) == ("fair", pytest.approx(0, abs=1e-6))
    assert fair["gen_5"] <= 100.001
    assert (heavy["status"], heavy["unserved_mw"] >= 1170) == ("insecure", True)
    with pytest.raises(InputError, match=r"pmax.*generator 50"):
        model.predict(pd.DataFrame(LOADS | {"pmax_gen_50": [1, 1]}))
