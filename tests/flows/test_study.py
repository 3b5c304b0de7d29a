import html
import json

import httpx
import mlflow
import pandas as pd
import pytest
from markdown_it import MarkdownIt

from flows.dataset import dataset_flow
from flows.dispatch import dispatch_flow
from flows.study import study_flow
from grid.cases import load_problem_from
from grid.errors import InputError
from grid.settings import GridSettings
from tasks.dispatching import DispatchSettings
from tasks.errors import StageError
from tasks.project.params import Params, render_params
from tasks.project.workspace import Workspace
from tasks.services.servers import tracking_uri
from tasks.services.settings import ExecutionSettings
from tasks.study.settings import StudySettings
from tests.cases import gen, write_case
from tests.flows.jobs import answer_into_a_copy
from tests.predictors import fit_linear_model
from tests.projects import changed
from tests.town import DAY_COST, ON, write_town

GRID = GridSettings(case="case5_pjm", gamma=1)
ONE = ExecutionSettings(workers=1)


@pytest.fixture(scope="module")
def project(prefect_api, tmp_path_factory):
    root = tmp_path_factory.mktemp("studies")
    fit_linear_model(load_problem_from(GRID), root / "runs/earlier/model")
    (root / "loads.csv").write_text("id,2,3,4\na,240,240,320\nb,210,210,280\nc,900,900,900\n")
    return Workspace(root, "runs/now")


def last_run(project, case="case5_pjm"):
    client = mlflow.MlflowClient(tracking_uri(project))
    return client.search_runs([client.get_experiment_by_name(f"scopf/{case}").experiment_id])[0]


@pytest.mark.parametrize(
    ("model", "execution"),
    [(None, ONE), ("runs/earlier/model", ExecutionSettings(workers=1, dask="local"))],
)
def test_a_study_writes_its_files_and_logs_its_totals(project, model, execution):
    soft = GRID.model_copy(update={"soft": True})
    study_flow(StudySettings(loads="loads.csv", model=model, gap=0), soft, execution, project)
    folder, run = project.root / project.output, last_run(project)
    results = pd.read_csv(folder / "study.csv", index_col="id")
    assert list(results["status"]) == ["optimal", "optimal", "insecure"]
    assert results["cost"]["a"] == pytest.approx(11311.25)
    assert set(pd.read_csv(folder / "breaches.csv")["id"]) == {"c"}
    assert "the study flow" in (folder / "report.html").read_text(encoding="utf-8")
    assert (run.info.status, run.data.metrics["insecure"]) == ("FINISHED", 1)
    assert run.data.metrics["total_cost"] == pytest.approx(results["cost"].sum())


def test_a_case_without_costs_is_made_secure_but_gives_no_dataset(project):
    units = [[1, 120, *gen(1)[2:]], [2, 30, *gen(2)[2:]]]
    case = write_case(project.root, gen=units, gencost=None)
    grid, other = GridSettings(case=case.name, outages="none"), Workspace(project.root, "runs/near")
    study_flow(StudySettings(nearest=True), grid, ONE, other)
    moves = pd.read_csv(project.root / other.output / "moves.csv", index_col="generator")
    assert moves["move_mw"].to_dict() == pytest.approx({1: -30, 2: 30})
    with pytest.raises(InputError, match="costs are missing"):
        dataset_flow(Params(grid=grid), other)


def test_a_planned_study_that_fails_goes_on_from_its_last_window(project, monkeypatch):
    write_town(project.root)
    other = Workspace(project.root, "runs/planned")
    grid = GridSettings(case="town.m", outages="none", commit="optimise")
    settings = StudySettings(
        loads="day.csv", unit_data="units.csv", horizon="3h", look_ahead="0h", report=False
    )
    with monkeypatch.context() as patch:
        patch.setattr("flows.study.do_job", answer_into_a_copy)
        with pytest.raises(StageError, match=r"Shard 2: .*not all of"):
            study_flow(settings, grid, ExecutionSettings(workers=1, retries=0), other)
    study_flow(settings, grid, ONE, other)
    folder = other.root / other.output
    assert list(pd.read_csv(folder / "commitment.csv")["gen_2"]) == ON
    assert last_run(other, "town").data.metrics["total_cost"] == pytest.approx(DAY_COST)


def test_a_study_whose_answers_do_not_all_arrive_says_so_and_writes_nothing(project, monkeypatch):
    monkeypatch.setattr("flows.study.do_job", answer_into_a_copy)
    other = Workspace(project.root, "runs/lost")
    with pytest.raises(StageError, match=r"1 of 3 shards failed 3 times. Shard 2: .*not all of"):
        study_flow(StudySettings(loads="loads.csv"), GRID, ONE, other)
    assert not (other.root / other.output / "study.csv").exists()


@pytest.mark.filterwarnings("ignore::grid.errors.InputWarning")
def test_a_study_runs_in_ac_and_names_stay_text_in_its_results(project, prefect_api):
    name = "![a](b) <i>*c*"
    (project.root / "lost.csv").write_text(f"group,branch\n{name},4\n{name},5\nother,1\n")
    (project.root / f"{name}.csv").write_text("id,gen_1\na,40\nb,40\nc,40\nd,40\n")
    grid = GRID.model_copy(update={"outage_file": "lost.csv"})
    study_flow(StudySettings(loads="loads.csv", pmax=[f"{name}.csv"], ac=True), grid, ONE, project)
    folder = project.root / project.output
    results = pd.read_csv(folder / "study.csv", index_col="id")
    assert results["status"]["b"] == "secure" and results["ac_losses_mw"]["b"] > 1
    report = (folder / "report.html").read_text(encoding="utf-8")
    assert "Loading in DC and in AC" in report and "<i>*c*" not in report
    mine = {"flow_runs": {"id": {"any_": [last_run(project).data.tags["prefect_flow_run"]]}}}
    found = httpx.post(f"{prefect_api}/artifacts/filter", json=mine).json()
    (text,) = (artifact["data"] for artifact in found if artifact["type"] == "markdown")
    page = MarkdownIt().render(text)
    assert html.escape(name) in page
    assert not any(tag in page for tag in ("<img", "<i>", "<em>"))


def test_each_mlflow_run_has_a_name_of_its_own(project):
    names = set()
    for _ in range(2):
        dispatch_flow(DispatchSettings(), ONE, project)
        run = last_run(project)
        assert run.info.run_name == f"case5_pjm dispatch {run.data.tags['prefect_flow_run'][-8:]}"
        names.add(run.info.run_name)
    assert len(names) == 2


def test_a_study_on_its_defaults_has_a_dispatch(prefect_api, tiny_params, tmp_path):
    params = changed(tiny_params, grid={"gamma": 0.05})
    (tmp_path / "params.yaml").write_text(render_params(params))
    study_flow(StudySettings(), params.grid, ONE, Workspace(tmp_path))
    (row,) = pd.read_csv(tmp_path / "data/study.csv").itertuples()
    assert row.status == "optimal"
    assert row.load_mw == pytest.approx(4242 * params.dataset.start)


def test_dispatch_works_on_its_defaults(project):
    dispatch_flow(DispatchSettings(), ONE, project)
    record = json.loads((project.root / project.output / "dispatch.jsonl").read_text())
    assert (record["id"], record["load_mw"]) == (1, pytest.approx(700))
    assert last_run(project).info.status == "FINISHED"


def test_a_dispatch_with_ac_covers_its_losses(project):
    dispatch_flow(DispatchSettings(ac=True), ONE, project)
    record = json.loads((project.root / project.output / "dispatch.jsonl").read_text())
    assert sum(record["dispatch_mw"]) - 700 == pytest.approx(record["ac"]["losses_mw"], rel=0.011)


def test_a_dispatch_that_fails_says_why_and_is_not_green(project):
    with pytest.raises(StageError, match=r"(?s)1 infeasible.*c: Why: .*can give only"):
        dispatch_flow(DispatchSettings(loads="loads.csv"), ONE, project)
    run = last_run(project)
    assert (run.info.status, run.data.metrics["infeasible"]) == ("FAILED", 1)
    assert len(pd.read_csv(project.root / project.output / "dispatch.csv")) == 3


def test_a_dispatch_with_a_shed_price_may_shed(project):
    dispatch_flow(DispatchSettings(loads="loads.csv", shed_price=300), ONE, project)
    shed = pd.read_csv(project.root / project.output / "dispatch.csv")["shed_mw"]
    assert (shed > 1).tolist() == [False, False, True]
