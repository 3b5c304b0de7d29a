"""Cost curves from tables and from .rop files."""

import random
import warnings
from dataclasses import replace

import numpy as np
import pytest

from grid.errors import InputError, InputWarning
from grid.formats import capacity
from grid.formats.npz import load_problem, save_problem
from grid.inputs.costing import with_costs
from grid.parts.labels import Labels
from grid.problem import define_problem
from tests.cases import gen, read_case

AT_MW = np.array([80.0, 20.0])
ROP = """\
0 / modification code
0 / voltages
0
0
0 / the units follow
1, '1', 1.0, 7
2, 'g2', 1.0, 8
0
7, 200, 0, 2.0, 2, 1, 3
8, 200, 0, , 1, 1, 3
0
0
0
0 / piecewise linear
3, Coal mill, 3
0, 0
50, 500
100, 1.5D3
0
4, 'a / b', 0.0, 2
0, 10
50, 20
0 / polynomials
3, 'Gas, peaking', 5, 20, 0.1, 0, 0
0
0
Q
"""
ROP_COSTS = [2 * (500 + 30 * 20), 5 + 20 * 20 + 0.1 * 20**2]


@pytest.fixture
def bare(tmp_path):
    labels = Labels(gen_buses=np.array([1, 2]), gen_ids=np.array(["1", "G2"]))
    return replace(read_case(tmp_path, gencost=None), labels=labels)


@pytest.fixture
def costs(bare, tmp_path):
    def read(name, text, case=bare):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return with_costs(case, tmp_path / name).costs.per_unit(AT_MW).tolist()

    return read


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("gen,price\n2,20\n1,10\n", [800, 400]),
        ("Unit;Cost ($/MWh);No-load cost\n1;10,5;7\n2;0;\n", [847, 0]),
        ("bus,id,price\n2,G2,20\n1,1,10\n", [800, 400]),
        ("gen,c2,c1,c0\n1,0.01,10,3\n2,,20,\n", [867, 400]),
        ("gen,MW,Cost ($/h)\n1,100,1500\n2,0,5\n1,0,0\n1,50,500\n2,10,25\n", [1100, 45]),
        ("gen,price,mw,cost\n1,10,,\n2,,0,0\n2,,40,80\n", [800, 40]),
    ],
)
def test_tables(costs, text, expected):
    assert costs("c.csv", text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gen,cost\n1,10\n", "expected a column gen"),
        ("gen,mw,price\n1,50,10\n", "expected a column gen"),
        ("gen,price\n1,10\n2,\n", "line 3: it has no cost"),
        ("gen,price\n1,10\n1,20\n", "line 3: generator 1.*also on line 2"),
        ("gen,price,no_load\n1,,5\n", "line 2, column 'price'"),
        ("gen,price\n3,10\n", "generator 3 is not in triangle"),
        ("gen,price,mw,cost\n1,10,5,5\n", "not both"),
        ("gen,mw,cost\n1,0,0\n1,5,\n", "line 3, column 'cost'"),
        ("gen,mw,cost\n1,5,50\n", "at least two points"),
        ("gen,mw,cost\n1,0,0\n1,5,90\n1,10,100\n", "not convex: its point at 5 MW"),
        ("gen,quadratic\n1,-1\n", "not convex"),
    ],
)
def test_bad_tables(costs, text, message):
    with pytest.raises(InputError, match=message):
        costs("c.csv", text)


@pytest.mark.parametrize(
    "text",
    [
        ROP,
        ROP.replace("\n", "\r\n\r\n").replace("Coal mill", ""),
        ROP.replace(", ,", ", 1,").replace(", ", " \t"),
        ROP.replace("Coal mill", "'O'Hare'"),
        "@! a comment\n" + ROP.removesuffix("0\nQ\n"),
        ROP.removesuffix("0\n0\nQ\n") + "Q\n",
    ],
)
def test_rop_files(costs, text):
    with warnings.catch_warnings(action="error"):
        assert costs("c.ROP", text) == pytest.approx(ROP_COSTS)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0 / modification code", "0, 100.0, 33", "line 1: not a .rop file"),
        ("0 / voltages", "Q", "no generator dispatch data"),
        ("0 / voltages\n", "", "line 16: NPAIRS is missing"),
        ("'g2', 1.0, 8", "'g2', 1.0, 7", "line 7: .* shares its dispatch table"),
        ("'g2', 1.0, 8", "'g2', 0.5, 8", "line 7: DISP is 0.5"),
        ("'g2', 1.0, 8", "'g2', 1.0, 9", "line 7: .* no table 9"),
        ("2, 'g2'", "1, 1", "line 7: this unit is also on line 6"),
        ("'g2'", "'g2", "line 7: the quote that opens field 2 is not closed"),
        ("8, 200, 0, , 1, 1, 3", "7, 200", "line 10: a table with this number"),
        ("2.0, 2, 1, 3", "2.0, 3, 1, 4", "line 20: piecewise-quadratic"),
        ("2.0, 2, 1, 3", "2.0, 4, 1, 3", "line 9: CTYP is 4"),
        ("2.0, 2, 1, 3", "0, 2, 1, 3", "line 9: FUELCOST is 0"),
        ("0.1, 0, 0", "0.1, 2, 3", "line 24: .* exponential"),
        ("3, Coal mill, 3", "3, 'Coal', 1, 3", "line 15: 4 fields, where this table has at most 3"),
        ("50, 500", "50, nan", "line 17: the cost is 'nan'"),
        ("50, 500", "50, 1400", "line 15: .* not convex"),
        ("mill, 3", "mill, 4", "line 19: expected MW and cost"),
        ("mill, 3", "mill, 99999999999", "line 15: too large"),
        ("1, '1', 1.0, 7\n2,", "5, '1', 1.0, 7\n6,", "none of its units"),
    ],
)
def test_bad_rop_files(costs, old, new, message):
    with pytest.raises(InputError, match=message):
        costs("c.rop", ROP.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "notice"),
    [
        ("0 / voltages", "1, 1.05, 0.95\n0", r"not its bus voltage data \(line 2\)"),
        ("0\nQ", "1, 2, 3\n0\nQ", r"limits on reserves and flows \(line 26\)"),
        ("1.0, 8\n", "1.0, 8\n9, 1, 1.0, 9\n", "lacks: bus 9 id 1"),
        ("7, 200, 0", "7, 150, 0", "narrower limits for generator 1"),
        ("2, 1, 3", "2, 0, 3", "STATUS 0 for generator 1"),
    ],
)
def test_what_a_rop_file_has_besides_costs_is_named(costs, old, new, notice):
    with pytest.warns(InputWarning, match=notice):
        assert costs("c.rop", ROP.replace(old, new)) == pytest.approx(ROP_COSTS)


def test_without_ids_a_rop_file_names_only_a_unit_that_is_alone_at_its_bus(tmp_path):
    (tmp_path / "c.rop").write_text(ROP.replace("'g2'", "1"))
    case = read_case(tmp_path, gen=[gen(1), gen(2), gen(2, status=0)], gencost=None)
    with pytest.warns(InputWarning, match="bus 2 id 1"):
        save_problem(define_problem(with_costs(case, tmp_path / "c.rop")), tmp_path / "grid.npz")
    assert load_problem(tmp_path / "grid.npz").case.units_costed.tolist() == [True, False]


def test_a_cut_or_huge_rop_file_is_refused(costs, monkeypatch):
    for end in range(1, ROP.rindex("0\n0\nQ")):
        with pytest.raises(InputError):
            costs("c.rop", ROP[:end])
    monkeypatch.setattr(capacity, "ROP_BYTES", len(ROP) - 1)
    with pytest.raises(InputError, match="too large"):
        costs("c.rop", ROP)


@pytest.mark.filterwarnings("ignore::grid.errors.InputWarning", "error::RuntimeWarning")
def test_a_damaged_rop_file_is_read_or_refused(costs):
    chance = random.Random(5)
    junk = [*"0123-.,'\"/ \nQe\0²", "", "1e999", "1e-320", "9" * 30, "inf", "\n0\n"]
    for _ in range(500):
        text = list(ROP)
        for _ in range(chance.randint(1, 3)):
            text[chance.randrange(len(text))] = chance.choice(junk)
        try:
            assert np.isfinite(costs("c.rop", "".join(text))).all()
        except InputError as error:
            assert "c.rop" in str(error)
