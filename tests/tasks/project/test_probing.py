import pytest

from grid.cases import load_problem_from
from solvers.solver import Solver
from tasks.dataset.sampling import Sweep, sample_loads
from tasks.project.params import Params, load_params, load_preset
from tasks.project.probing import fit_to_grid
from tasks.project.start import init_project


def outcomes(params):
    problem = load_problem_from(params.grid)
    sweep = Sweep(params.dataset.model_copy(update={"instances": 10}), params.dataset.end)
    solver = Solver(problem)
    return [solver.recover(loads, None) for loads in sample_loads(problem.case, sweep, range(10))]


@pytest.mark.parametrize(
    ("case", "cause"), [("case30_ieee", "response"), ("case200_activ", "least")]
)
def test_init_writes_settings_that_give_labels_and_says_why(tmp_path, case, cause):
    (tmp_path / ".dvc").mkdir()  # which saves starting DVC
    said = []
    init_project(tmp_path, case=case, say=said.append)
    params = load_params(tmp_path / "params.yaml")
    assert {outcome.status for outcome in outcomes(params)} <= {"optimal", "secure"}
    assert cause in said[1] and f"grid.gamma {params.grid.gamma:g} " in said[1]


def test_settings_that_work_are_kept():
    params, why = fit_to_grid(load_preset("case118"))
    assert params == load_preset("case118") and why.startswith("Kept")


def test_a_grid_that_survives_nothing_gets_soft_limits():
    params, why = fit_to_grid(Params(grid={"case": "case5_pjm", "rating": 1e-4}))
    assert params.grid.soft and "No load" in why
    assert all(outcome.dispatch_mw is not None for outcome in outcomes(params))


def test_the_search_stops_when_its_time_is_up():
    params, why = fit_to_grid(Params(grid={"case": "case30_ieee"}), seconds=1e-9)
    assert params.grid.soft and "Nothing better was found in" in why
