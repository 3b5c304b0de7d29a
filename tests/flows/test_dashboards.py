"""`scopf ui` as a person uses it, in a browser. The tests share one, and build on each other.

Set SCOPF_SCREENSHOTS to a folder, such as docs/images, to save the manual's screenshots there.
"""

import json
import os
import re
import shutil
import signal
import socket
import socketserver
import sqlite3
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path
from types import SimpleNamespace

import httpx
import mlflow
import numpy as np
import pandas as pd
import psutil
import pytest
from playwright.sync_api import expect, sync_playwright
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from flows.forms import FORMS
from grid.checker import Checker
from grid.errors import InputError, InputWarning
from tasks.dataset.folder import open_dataset
from tasks.project.params import render_params
from tasks.project.workspace import Workspace
from tasks.services.servers import mlflow_database
from tests.projects import all_gone, changed, wait_until, without_servers

QUIET_BROWSER = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]
PATIENCE_MS = 120_000


@pytest.fixture(scope="module")
def ui(tiny_params, tmp_path_factory):
    root = tmp_path_factory.mktemp("ui") / "demo"
    (root / "data").mkdir(parents=True)
    params = changed(tiny_params, train={"models": ["ccga"], "rounds": 1})
    (root / "params.yaml").write_text(render_params(params))
    command = ["scopf", "ui", "--prefect-port", "0", "--mlflow-port", "0"]
    with subprocess.Popen(
        command, cwd=root, env=without_servers(), stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            said = "".join(process.stdout.readline() for _ in range(4))
            prefect, tracking = re.findall(r"http://\S+", said)
            yield SimpleNamespace(root=root, process=process, prefect=prefect, mlflow=tracking)
        finally:
            process.terminate()


@pytest.fixture(scope="module")
def tunnel(ui):
    """Prefect's address through another local port, as `ssh -L` gives it."""

    def relay(source, target):
        with suppress(OSError):
            while data := source.recv(65536):
                target.sendall(data)
            target.shutdown(socket.SHUT_WR)

    class Forward(socketserver.BaseRequestHandler):
        def handle(self):
            with suppress(OSError), socket.create_connection(remote) as server:
                threading.Thread(target=relay, args=(self.request, server), daemon=True).start()
                relay(server, self.request)

    remote = ("127.0.0.1", httpx.URL(ui.prefect).port)
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Forward) as local:
        local.daemon_threads = True
        threading.Thread(target=local.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{local.server_address[1]}"
        local.shutdown()


@pytest.fixture(scope="module")
def page():
    """A page that can reach nothing but loopback, and records any attempt to."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("needs chromium on PATH; .ci/run installs it")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET_BROWSER)
        page = browser.new_page(viewport={"width": 1280, "height": 720})
        page.set_default_timeout(PATIENCE_MS)
        expect.set_options(timeout=PATIENCE_MS)
        page.outside = []
        page.route(
            lambda url: not url.startswith("http://127.0.0.1:"),
            lambda route: (page.outside.append(route.request.url), route.abort()),
        )
        yield page
        browser.close()


def screenshot(page, name):
    if folder := os.environ.get("SCOPF_SCREENSHOTS"):
        page.wait_for_timeout(5000)  # for animations to end
        local_path = page.get_by_text("Path: file:")
        page.screenshot(path=Path(folder) / name, mask=[local_path], mask_color="white")


def final_state(ui, run_id):
    def state():
        state = httpx.get(f"{ui.prefect}/api/flow_runs/{run_id}", timeout=60).json()["state"]
        return state["type"] in ("COMPLETED", "FAILED", "CRASHED") and state

    return wait_until(state, 600, pause=1)


def submit(ui, flow, **parameters):
    """Ask for a run as the form does."""
    deployment = httpx.get(f"{ui.prefect}/api/deployments/name/{flow}/demo").json()["id"]
    url = f"{ui.prefect}/api/deployments/{deployment}/create_flow_run"
    return (
        httpx.post(url, json={"parameters": parameters}, timeout=60).raise_for_status().json()["id"]
    )


@pytest.fixture(scope="module")
def pipeline(ui, page, tunnel):
    """Run the pipeline from its form, with one field changed. Gives the run's workspace."""
    page.goto(tunnel)
    page.get_by_role("link", name="Deployments").first.click()
    page.get_by_role("row", name="pipeline").get_by_role("link", name="pipeline").first.click()
    page.get_by_role("button", name="Run", exact=True).click()
    page.get_by_role("menuitem", name="Custom run").click()
    expect(page.get_by_text("Half-width of uniform noise on each bus.")).to_be_visible()
    page.get_by_role("spinbutton", name="Instances").first.fill("20")
    page.get_by_role("button", name="Submit").click()
    page.get_by_role("link", name="View run").click()
    page.wait_for_url(re.compile("flow-run"))
    state = final_state(ui, re.search(r"flow-run/([\w-]+)", page.url)[1])
    assert state["type"] == "COMPLETED", (ui.root / ".scopf/logs/runs.log").read_text()[-3000:]
    (folder,) = (ui.root / "runs").iterdir()
    return Workspace(ui.root, f"runs/{folder.name}")


def test_a_run_from_the_form_leads_to_its_tables_in_mlflow(ui, page, pipeline):
    assert open_dataset(pipeline.dataset).index.num_rows == 20
    assert (pipeline.reports / "report.md").is_file()
    assert list((ui.root / "data").iterdir()) == []

    page.reload()
    page.get_by_role("tab", name="Artifacts").click()
    expect(page.get_by_role("link", name="PROGRESS").first).to_be_visible()
    page.get_by_role("link", name=re.compile("MARKDOWN eval")).click()
    expect(page.get_by_role("table").first).to_contain_text("descent")
    screenshot(page, "prefect.png")
    link = page.get_by_role("link", name="Open this run in MLflow").get_attribute("href")
    assert link.startswith(ui.mlflow)

    page.goto(link)
    page.get_by_role("tab", name="Artifacts").click()
    page.get_by_text("tables", exact=True).click()
    page.get_by_text("cost_over_exact.json").click()
    expect(page.get_by_role("cell", name="descent").first).to_be_visible()
    for close in page.get_by_role("button", name="Close", exact=True).all():
        close.click()
    screenshot(page, "mlflow.png")
    assert page.outside == []


def test_the_printed_mlflow_address_lands_on_the_runs(ui, page, pipeline):
    page.goto("about:blank")
    page.goto(ui.mlflow)
    expect(page.get_by_role("link", name="case118_ieee evaluate")).to_be_visible()


def test_deployments_have_their_own_names_and_answer_to_the_projects(ui):
    found = httpx.post(f"{ui.prefect}/api/deployments/filter", timeout=60).json()
    assert sorted(deployment["name"] for deployment in found) == sorted(f.name for f in FORMS)
    for deployment in found:
        by_name = f"{ui.prefect}/api/deployments/name/{deployment['name']}"
        assert httpx.get(f"{by_name}/demo", timeout=60).json()["id"] == deployment["id"]
        assert httpx.get(f"{by_name}/other", timeout=60).status_code == 404


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "https://example.org"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://127.0.0.1:8888"}, 403),
        ({"Host": "example.org", "Origin": "http://example.org"}, 403),
        ({"Host": "localhost.example.org"}, 403),
        ({"Host": "localhost:8888", "Origin": "http://localhost:8888"}, 200),
    ],
)
def test_both_servers_answer_only_their_own_pages(ui, headers, status):
    searches = (f"{ui.prefect}/api/flows/filter", f"{ui.mlflow}/api/2.0/mlflow/runs/search")
    for url in searches:
        assert httpx.post(url, json={}, headers=headers, timeout=60).status_code == status


def test_a_foreign_page_gets_no_stream_of_events(ui):
    events = f"{ui.prefect.replace('http', 'ws')}/api/events/out"
    with connect(events, origin=ui.prefect, subprotocols=["prefect"]):
        pass
    with pytest.raises(InvalidStatus, match="403"):
        connect(events, origin="https://example.org", subprotocols=["prefect"])


def test_a_trial_does_not_become_the_model_that_serves(pipeline):
    registered = mlflow.MlflowClient(mlflow_database(pipeline)).search_registered_models()
    assert [(model.name, model.aliases) for model in registered] == [("case118_ieee-ccga", {})]


def test_the_registered_model_returns_secure_dispatches(pipeline):
    mlflow.set_tracking_uri(mlflow_database(pipeline))
    model = mlflow.pyfunc.load_model("models:/case118_ieee-ccga/latest")
    problem = open_dataset(pipeline.dataset).problem
    loads = np.outer([0.83, 0.7, 1.5], problem.case.load_mw)
    table = pd.DataFrame(loads, columns=problem.case.bus_ids).iloc[:, ::-1]
    with pytest.warns(InputWarning, match="outside the training range"):
        answers = model.predict(table)
    assert set(answers["status"][:2]) <= {"optimal", "secure"}
    assert answers["status"][2] == "infeasible"
    dispatch = answers.filter(like="gen_").to_numpy()
    assert all(Checker(problem).check(loads[row], dispatch[row]).secure for row in (0, 1))
    assert np.isnan(dispatch[2]).all()
    with pytest.raises(InputError, match="another grid's"):
        model.predict(np.ones((1, 5)))


def test_runs_side_by_side_keep_to_their_own_folders(ui, pipeline):
    case = open_dataset(pipeline.dataset).problem.case
    loads = pd.DataFrame(np.outer([0.82, 0.83], case.load_mw), ["noon", "dusk"], case.bus_ids)
    loads.to_csv(ui.root / "loads.csv", index_label="id")
    files = [path for path in (ui.root / pipeline.output).rglob("*") if path.is_file()]
    before = [path.stat().st_mtime_ns for path in files]

    asked = {"model": f"{pipeline.output}/model", "loads": "loads.csv", "prove": 0.0025}
    runs = [submit(ui, "dispatch", dispatch=asked), submit(ui, "evaluate", source=pipeline.output)]
    assert [final_state(ui, run)["type"] for run in runs] == ["COMPLETED"] * 2

    (lines,) = ui.root.glob("runs/*-dispatch-*/dispatch.jsonl")
    records = [json.loads(line) for line in lines.read_text().splitlines()]
    assert [(r["id"], r["status"]) for r in records] == [("noon", "optimal"), ("dusk", "optimal")]
    assert len(list(ui.root.glob("runs/*/reports/report.md"))) == 2
    assert [path.stat().st_mtime_ns for path in files] == before


def test_forms_submitted_at_once_are_each_taken_once(ui):
    deployment = httpx.get(f"{ui.prefect}/api/deployments/name/train/demo").json()["id"]
    url = f"{ui.prefect}/api/deployments/{deployment}/create_flow_run"
    never = {"type": "SCHEDULED", "state_details": {"scheduled_time": "2100-01-01T00:00:00Z"}}

    def post(number):
        return httpx.post(url, json={"name": f"form {number}", "state": never}, timeout=60)

    with ThreadPoolExecutor(4) as browsers:
        assert [answer.status_code for answer in browsers.map(post, range(12))] == [201] * 12
    query = {"deployments": {"id": {"any_": [deployment]}}}
    runs = httpx.post(f"{ui.prefect}/api/flow_runs/filter", json=query, timeout=60).json()
    assert sorted(run["name"] for run in runs) == sorted(f"form {number}" for number in range(12))


def test_a_run_reports_to_existing_servers(ui, tiny_params, tmp_path):
    (tmp_path / "params.yaml").write_text(render_params(tiny_params))
    servers = {"PREFECT_API_URL": f"{ui.prefect}/api", "MLFLOW_TRACKING_URI": ui.mlflow}
    subprocess.run(["scopf", "run", "dataset"], cwd=tmp_path, env=os.environ | servers, check=True)
    assert not list(tmp_path.rglob("*.db"))
    client = mlflow.MlflowClient(ui.mlflow)
    experiments = [experiment.experiment_id for experiment in client.search_experiments()]
    (run,) = client.search_runs(experiments, "tags.output = 'data'")
    assert final_state(ui, run.data.tags["prefect_flow_run"])["type"] == "COMPLETED"


def test_a_killed_run_stops_showing_as_running(ui, tiny_params):
    long = changed(tiny_params, dataset={"instances": 4000}, execution={"workers": 1})
    (ui.root / "params.yaml").write_text(render_params(long))
    env = os.environ | {"PREFECT_API_URL": f"{ui.prefect}/api"}

    def running(kind):
        query = {kind: {"state": {"type": {"any_": ["RUNNING"]}}}}
        return httpx.post(f"{ui.prefect}/api/{kind}/count", json=query, timeout=60).json()

    with subprocess.Popen(["scopf", "run"], cwd=ui.root, env=env) as process:
        try:
            wait_until(lambda: running("flow_runs") == 2 and running("task_runs") > 1, pause=0.5)
        finally:
            process.kill()
    wait_until(lambda: running("flow_runs") == running("task_runs") == 0, 60, pause=0.5)
    client = mlflow.MlflowClient(ui.mlflow)
    experiments = [experiment.experiment_id for experiment in client.search_experiments()]
    wait_until(lambda: client.search_runs(experiments, "attributes.status = 'KILLED'"), 60, 0.5)


@pytest.mark.parametrize(
    "flags", [("--prefect-port", "--mlflow-port"), ("--mlflow-port", "--prefect-port")]
)
def test_a_busy_port_is_named_with_the_way_out(tmp_path, flags):
    (tmp_path / "params.yaml").touch()
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = str(busy.getsockname()[1])
        command = ["scopf", "ui", flags[0], port, flags[1], "0"]
        done = subprocess.run(
            command, cwd=tmp_path, env=without_servers(), capture_output=True, text=True
        )
    assert done.returncode == 2
    assert port in done.stderr and flags[0] in done.stderr and "Traceback" not in done.stderr


def test_servers_listen_on_loopback_and_ctrl_c_stops_them_and_a_run_in_progress(ui):
    before = set(ui.root.glob(".scopf/work/dataset-*/dataset/shards"))
    submit(ui, "dataset", dataset={"instances": 5000, "start": 0.7, "end": 0.72, "shard_size": 10})
    wait_until(lambda: set(ui.root.glob(".scopf/work/dataset-*/dataset/shards")) - before)
    started = psutil.Process(ui.process.pid).children(recursive=True)
    sockets = [s for process in started for s in process.net_connections() if s.status == "LISTEN"]
    assert len(sockets) >= 2 and {s.laddr.ip for s in sockets} == {"127.0.0.1"}
    ui.process.send_signal(signal.SIGINT)
    assert ui.process.wait(120) == 0
    wait_until(lambda: all_gone(started), 30)
    with closing(sqlite3.connect(ui.root / ".scopf/mlflow.db")) as database:
        assert database.execute("SELECT name FROM runs WHERE status = 'RUNNING'").fetchall() == []
