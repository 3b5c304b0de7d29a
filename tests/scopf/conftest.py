"""Fixtures that run the command line in this process, in a folder with a tiny case."""

import json
from dataclasses import dataclass
from pathlib import Path

import pytest

from grid.cases import load_case
from grid.problem import define_problem
from scopf.cli import main
from tests.cases import write_case
from tests.predictors import fit_linear_model


@dataclass
class Run:
    code: int
    out: str
    err: str

    @property
    def records(self):
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture
def scopf(tmp_path, monkeypatch, capsys):
    """Run a command line. triangle.m and loads.csv, three instances for case5_pjm, are at hand."""
    monkeypatch.chdir(tmp_path)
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
