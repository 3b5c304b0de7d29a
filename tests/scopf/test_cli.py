"""The command as a process: imports, threads, shadowed names, closed pipes and Ctrl-C."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from scopf.cli import main
from scopf.shadowing import LAYERS

HEAVY = {"prefect", "mlflow", "lightning", "pytorch_lightning", "torch", "cvxpy", "dvc"}
ON_DEMAND = {"pyarrow", "openpyxl", "pandas", "jinja2", "matplotlib"}


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)


def test_help_imports_no_numerics():
    run = python(
        "import sys, scopf.cli; scopf.cli.build_parser().format_help(); print(*sys.modules)"
    )
    assert "scopf.cli" in run.stdout
    assert not {"numpy", "pydantic", "grid"} & set(run.stdout.split())


def test_the_three_commands_stay_light_and_use_one_thread(scopf, model):
    run = python(f"""
import sys, threadpoolctl
from scopf.cli import main
from solvers.solver import Solver
solve = Solver.solve
def counted(*args, **options):
    assert {{pool["num_threads"] for pool in threadpoolctl.threadpool_info()}} == {{1}}
    return solve(*args, **options)
Solver.solve = counted
case = "case5_pjm --gamma 1"
for line in (f"solve {{case}} --out o.csv", f"check {{case}} --dispatch o.csv", "dispatch {model}"):
    assert main([*line.split(), "--loads", "loads.csv"]) == 0
print(*sys.modules)
""")
    assert run.returncode == 0, run.stderr
    assert not (HEAVY | ON_DEMAND) & set(run.stdout.split())


@pytest.mark.parametrize("name", LAYERS)
def test_a_users_own_module_is_named(scopf, name):
    Path(f"{name}.py").touch()
    run = subprocess.run([sys.executable, "-m", "scopf", "run"], capture_output=True, text=True)
    assert run.returncode == 2
    assert f"your own module '{name}' ({Path.cwd() / name}.py) shadows" in run.stderr


def test_the_api_minds_only_the_names_that_a_call_needs(scopf):
    Path("models.py").touch()
    run = python("import models, scopf; print(scopf.load_case('case5_pjm')); scopf.load_model('m')")
    assert "case5_pjm" in run.stdout
    assert "your own module 'models'" in run.stderr
    Path("grid.py").touch()
    assert "your own module 'grid'" in python("from scopf import solve").stderr


def test_solving_goes_round_a_users_own_tasks_and_models(scopf):
    Path("tasks.py").touch()
    Path("models.py").touch()
    run = python("""
import runpy, sys, tasks, scopf
assert scopf.solve(scopf.load_case("triangle.m", outages="none"), pmax={1: 80}).secure
del sys.modules["tasks"]
sys.argv[1:] = "solve case5_pjm --gamma 1 --loads loads.csv".split()
runpy.run_module("scopf", run_name="__main__")
""")
    assert (run.returncode, run.stderr) == (0, "")
    assert "3 optimal" in run.stdout


def test_a_closed_pipe_still_writes_the_file(scopf):
    read, write = os.pipe()
    os.close(read)
    line = "-m scopf solve triangle.m --outages none --out out.csv"
    run = subprocess.run([sys.executable, *line.split()], stdout=write, stderr=subprocess.PIPE)
    os.close(write)
    assert (run.returncode, run.stderr) == (0, b"")
    assert "optimal" in Path("out.csv").read_text()


def test_no_command_is_a_usage_error(scopf):
    assert scopf("").code == 2
    assert scopf("--version").out.startswith("scopf 0.")


@pytest.mark.parametrize("words", ["solve case5_pjm", "init new"])
def test_ctrl_c_while_a_compiled_module_loads_gives_no_traceback(words, monkeypatch, capsys):
    def load(*_):
        raise ImportError("initialization failed") from KeyboardInterrupt()

    monkeypatch.setattr("scopf.cli.commands.run_command", load)
    monkeypatch.setattr("tasks.project.start.init_project", load)
    assert main(words.split()) == 3
    assert capsys.readouterr().err == "scopf: error: interrupted\n"
