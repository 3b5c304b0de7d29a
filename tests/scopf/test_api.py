import json
from inspect import signature
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import scopf as api
from grid.settings import ConditionSettings, GridSettings
from scopf.cli import build_parser


@pytest.fixture(scope="module")
def case():
    return api.load_case("case5_pjm", gamma=1)


def test_every_exported_name_exists_and_no_other():
    assert all(callable(getattr(api, name)) for name in api.__all__)
    assert not hasattr(api, "Solver")


def test_a_result_is_the_commands_json(case, scopf):
    printed = scopf("solve case5_pjm --gamma 1 --scale 0.8 --prices --json").records[0]
    result = api.solve(case, scale=0.8, prices=True)
    assert json.loads(json.dumps(result.to_dict())) | {"seconds": 0} == printed | {"seconds": 0}
    assert api.check(case, result.dispatch_mw, scale=0.8).secure
    assert not api.check(case, result.dispatch_mw).secure


def test_loads_by_bus_number_or_in_order(case):
    for loads in ({4: 320, 2: 240, 3: 240}, case.loads_mw * 0.8, [0, 240, 240, 320, 0]):
        assert api.solve(case, loads, gap=0).cost == pytest.approx(11311.25)


def test_dispatch_reports_the_secure_dispatch_before_the_proof(model):
    seen = []
    result = api.dispatch(api.load_model(model), scale=0.75, prove=0.001, on_progress=seen.append)
    assert (seen[0].status, result.status) == ("secure", "optimal")
    assert result.cost <= seen[0].cost
    with pytest.warns(api.InputWarning, match="training range"):
        assert api.dispatch(api.load_model(model), scale=0.3).secure


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda case: api.solve(case, [1, 2]), "another grid"),
        (lambda case: api.solve(case, {2: 1, 3: 1}), "no load for bus 4"),
        (lambda case: api.solve(case, {2: 1, 3: 1, 4: 1, 9: 1}), "no bus 9"),
        (lambda case: api.solve(case, [0, np.nan, 1, 1, 0]), "bus 2 is not finite"),
        (lambda case: api.solve(case, "loads.csv"), "expected numbers"),
        (lambda case: api.solve(case, gap=2), "gap must be less than 1"),
        (lambda case: api.solve(case, pmax=[1, 2]), "pmax: expected a dict or a Series, or 5"),
        (lambda case: api.solve(case, offers={9: 1}), "offers.*generator 9"),
        (lambda case: api.study(case, pd.DataFrame({2: [1], 3: [1], 4: ["x"]})), "loads.*'x'"),
        (lambda case: api.study(case, prediction_only=True), "needs a model"),
        (lambda case: api.check(case, None), "expected 5 numbers"),
        (lambda case: api.load_case("case5_pjm", outages="lines"), "outages must be"),
    ],
)
def test_bad_arguments(case, call, message):
    with pytest.raises(api.InputError, match=message):
        call(case)


def test_a_misspelt_keyword_is_refused(case):
    with pytest.raises(TypeError, match="p_max"):
        api.solve(case, p_max={1: 10})
    with pytest.raises(TypeError, match="sfot"):
        api.load_case("case5_pjm", sfot=True)


def test_one_instances_conditions_by_name_row_or_position(farm):
    case = api.load_case("farm.m", outages="none")
    with pytest.warns(api.InputWarning, match="Breeze"):
        for pmax in ({"Breeze": 20}, {3: 20}, pd.Series({"gen_3": 20}), [np.nan, np.nan, 20]):
            result = api.solve(case, pmax=pmax)
            assert result.dispatch_mw == pytest.approx([110, 20, 20])
        assert api.check(case, result.dispatch_mw, pmax=pmax).secure
    assert api.solve(case, {3: 100}, offers={"Peaker": 5}).cost == pytest.approx(500)
    assert api.solve(case, area_loads={1: 50}, commitment={1: 0}).cost == pytest.approx(1000)
    assert api.solve(case, ratings={2: 100}).cost == pytest.approx(1500)
    assert api.solve(case, branch_status={2: 0}).cost == pytest.approx(1500)


@pytest.mark.filterwarnings("ignore::scopf.InputWarning")
def test_a_study_takes_and_gives_data_frames(farm):
    hours = pd.date_range("2031-05-04", periods=3, freq="h", name="hour")
    loads = pd.DataFrame({3: [150, 150, 700]}, hours)
    wind = pd.DataFrame({"Breeze": [0, 20, 200]}, hours)[::-1]
    case = api.load_case("farm.m", outages="none", soft=True)
    study = api.study(case, loads, pmax=wind, prices=True, flows=True, report="page.html")
    assert study.results.index.equals(hours) and study.results.index.name == "hour"
    assert list(study.results["status"]) == ["optimal", "optimal", "insecure"]
    assert list(study.results["unserved_mw"]) == pytest.approx([0, 0, 100])
    assert list(study.dispatch_mw["Breeze"]) == pytest.approx([0, 20, 200])
    assert list(study.prices.loc[hours[0]]) == pytest.approx([10, 20, 30])
    assert list(study.flows.loc[hours[0], "flow_mw"]) == pytest.approx([10, 80, 70])
    assert study.binding.loc[hours[0], "shadow_price"] == pytest.approx(30)
    assert set(study.breaches.index) == {hours[2]}
    assert "a DataFrame" in Path("page.html").read_text(encoding="utf-8")

    checked = api.study(case, loads, pmax=wind, dispatch=study.dispatch_mw)
    assert list(checked.results["cost"]) == pytest.approx(list(study.results["cost"]))
    assert checked.prices is checked.flows is None


def test_a_study_with_a_model(model):
    loads = pd.DataFrame({2: [240, 210], 3: [240, 210], 4: [320, 280]})
    results = api.study(api.load_model(model), loads, gap=0).results
    assert (list(results["status"]), results["cost"][0]) == (
        ["optimal"] * 2,
        pytest.approx(11311.25),
    )


def test_every_setting_is_a_keyword_and_a_flag():
    flags = vars(build_parser().parse_args(["solve", "case"]))
    assert {*GridSettings.model_fields, *ConditionSettings.model_fields} <= flags.keys()
    assert GridSettings.model_fields.keys() == signature(api.load_case).parameters.keys()
    assert ConditionSettings.model_fields.keys() <= signature(api.study).parameters.keys()
