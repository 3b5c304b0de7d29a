"""Fixtures that run the command line in this process, in a folder with a tiny case."""

import json
from dataclasses import dataclass
from pathlib import Path

import pytest

from grid.cases import load_case
from grid.problem import define_problem
from scopf.cli import main
from tests.cases import TABLES, case_text, gen, linear, write_case
from tests.predictors import fit_linear_model


@dataclass
class Run:
    code: int
    out: str
    err: str

    @property
    def records(self):
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """Where studies keep their answers."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache/scopf/studies"


@pytest.fixture
def farm(scopf):
    """farm.m: the triangle with names, fuels and a spare wind farm at the load, and its tables.

    The wind is worth 30 $/MWh up to 30 MW, where the line stops binding, and 10 $/MWh after that.
    """
    text = case_text(
        gen=[*TABLES["gen"], gen(3, pmax=500, status=0)], gencost=[*TABLES["gencost"], linear(0)]
    )
    text += "mpc.gen_name = {'Mill'; 'Peaker'; 'Breeze'};\nmpc.genfuel = {'coal'; 'ng'; 'wind'};\n"
    Path("farm.m").write_text(text)
    Path("area.csv").write_text(
        "Year,Month,Day,Period,1\n" + "".join(f"2031,5,4,{hour},150\n" for hour in (1, 2, 3, 4))
    )
    Path("wind.csv").write_text(
        "time,Breeze\n2031-05-04 02:00,200\n2031-05-04 00:00,0\n2031-05-04 01:00,20\n"
    )
    return "farm.m --outages none --area-loads area.csv --pmax wind.csv"


@pytest.fixture
def scopf(tmp_path, monkeypatch, capsys):
    """Run a command line. triangle.m and loads.csv, three instances for case5_pjm, are at hand."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("scopf.cli.terminal.LOG_SECONDS", 1e6)  # however busy the machine is
    write_case(tmp_path)
    Path("loads.csv").write_text("hour,2,3,4\n007,240,240,320\n=B2,210,210,280\nc,200,190,260\n")

    def run(line):
        try:
            code = main(line.split())
        except SystemExit as stop:
            code = stop.code
        return Run(code, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def model(tmp_path_factory):
    """A model of case5_pjm with gamma = 1, for 60% to 80% of its load."""
    problem = define_problem(load_case("case5_pjm"), gamma=1)
    return fit_linear_model(problem, tmp_path_factory.mktemp("model"))
