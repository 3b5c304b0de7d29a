import importlib

import numpy as np
import pytest
from scipy.io import savemat

from grid.cases import load_case, load_problem_from
from grid.errors import InputError
from grid.settings import GridSettings
from tests.cases import write_case


@pytest.mark.parametrize("name", ["case118_ieee", "pglib_opf_case118_ieee", "CASE118_IEEE"])
def test_a_pglib_name(name):
    case = load_case(name)
    assert (case.name, case.buses, case.units, case.branches) == ("case118_ieee", 118, 54, 186)
    assert case.load_mw.sum() == 4242


@pytest.mark.parametrize("name", ["case118", "case118_ieee.m", "case118_iee"])
def test_a_near_miss_is_suggested_and_not_taken(name):
    with pytest.raises(InputError, match="did you mean case118_ieee"):
        load_case(name)


@pytest.mark.parametrize("name", ["", ".", "x" * 5000, "~nobody-here/case.m"], ids=range(4))
def test_what_is_no_file_is_refused(name):
    with pytest.raises(InputError, match="neither a case file"):
        load_case(name)


def test_another_tools_format_is_named(tmp_path):
    (tmp_path / "grid.raw").write_text("0, 100.0")
    with pytest.raises(InputError, match="must be a MATPOWER"):
        load_case(tmp_path / "grid.raw")


def test_a_pypower_case_keeps_its_numbers(tmp_path):
    source = importlib.import_module("pypower.case300").case300()
    savemat(tmp_path / "case.mat", {"mpc": source})
    case = load_case(tmp_path / "case.mat")
    np.testing.assert_array_equal(case.bus_ids[case.to_bus], source["branch"][:, 1])
    np.testing.assert_array_equal(case.costs.quadratic, source["gencost"][:, 4])


def test_settings_name_files_relative_to_a_root(tmp_path):
    write_case(tmp_path)
    (tmp_path / "gamma.csv").write_text("gen,gamma\n2,0.5\n")
    (tmp_path / "outages.csv").write_text("outage\ngen_2\nbranch_1\n")
    settings = GridSettings(
        case="triangle.m", gamma=0.2, gamma_file="gamma.csv", outage_file="outages.csv", rating=1.5
    )
    problem = load_problem_from(settings, tmp_path)
    assert problem.gamma.tolist() == [0.2, 0.5]
    assert (problem.gen_outages.tolist(), problem.branch_outages.tolist()) == ([1], [0])
    assert problem.outage_limit_mw[1] == 120
