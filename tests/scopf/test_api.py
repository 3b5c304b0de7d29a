import json

import numpy as np
import pytest

import scopf as api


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
        (lambda case: api.check(case, None), "expected 5 numbers"),
        (lambda case: api.load_case("case5_pjm", outages="lines"), "outages must be"),
    ],
)
def test_bad_arguments(case, call, message):
    with pytest.raises(api.InputError, match=message):
        call(case)
