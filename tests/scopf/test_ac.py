"""--ac, from the command line and from Python."""

import csv
import subprocess
import sys
from pathlib import Path

import pytest

import scopf as api
from tests.scopf.pages import drawn, opening, report, table

PJM = "case5_pjm --gamma 1 --scale 0.7"

# Bus 3 hangs on one line, which can carry its 60 MW, but not with its 50 Mvar.
FEEDER = """function mpc = feeder
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 2 90 20 0 0 1 1 0 230 1 1.1 0.9;
  3 1 60 50 0 0 1 1 0 230 1 1.1 0.98];
mpc.gen = [1 0 0 200 -200 1 100 1 300 0; 2 0 0 200 -200 1 100 1 300 0];
mpc.branch = [1 2 0.03 0.1 0 100 0 0 0 0 1 -360 360; 2 3 0.01 0.1 0 70 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 30 0];
"""


def rows(path):
    with Path(path).open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_a_dc_dispatch_fails_and_that_of_solve_passes(scopf):
    scopf(f"solve {PJM} --out dc.csv")
    failed = scopf(f"check {PJM} --dispatch dc.csv --ac --json")
    [record] = failed.records
    assert (failed.code, record["violations"]) == (3, [])
    assert record["ac"]["violations"][0]["loading"] == record["ac"]["worst_loading"] > 1.005

    [solved] = scopf(f"solve {PJM} --ac --prices --json --out ac.csv --flows flows.csv").records
    assert (solved["status"], solved["gap"], solved["ac"]["unsolved"]) == ("secure", None, [])
    assert solved["ac"]["cost_over_dc"] == pytest.approx(solved["cost"] - record["cost"], abs=1)
    parts = sum(solved["prices"][part]["2"] for part in ("energy", "loss", "congestion"))
    assert solved["prices"]["nodal"]["2"] == pytest.approx(parts)
    assert float(rows("ac.csv")[0]["ac_losses_mw"]) == pytest.approx(solved["ac"]["losses_mw"])
    worst = max(float(row["ac_worst_loading"]) for row in rows("flows.csv"))
    assert worst == pytest.approx(solved["ac"]["worst_loading"])
    assert scopf(f"check {PJM} --dispatch ac.csv --ac").code == 0


def test_what_no_mw_can_cure_is_named_and_the_rest_is_cured(scopf):
    Path("feeder.m").write_text(FEEDER)
    line = "solve feeder.m --outages none --ac"
    run = scopf(f"{line} --breaches breaches.csv --out out.csv")
    assert run.code == 3 and "moving MW does not cure" in run.out
    found = [(row["kind"], row["row"]) for row in rows("breaches.csv")]
    assert found == [("ac_line", "2"), ("ac_voltage", "3")]
    assert rows("out.csv")[0]["worst"].startswith("in AC, with no outage, branch 2")
    page = report(scopf, line)
    assert "fails the AC check" in opening(page)
    assert table(page, "Breaches in AC")[0][:2] == ["no outage", "branch 2 (bus 2 to 3)"]
    assert table(page, "Voltages")[0][0] == "3"


def test_a_voltage_decides_nothing_and_an_unsolved_state_does(scopf):
    Path("feeder.m").write_text(FEEDER.replace(" 70 ", " 170 "))
    [record] = scopf("solve feeder.m --outages none --ac --json").records
    assert (record["status"], record["ac"]["violations"][0]["bus"]) == ("secure", 3)
    Path("feeder.m").write_text(FEEDER.replace("0.01 0.1 0 70", "0.01 2 0 170"))
    page = report(scopf, "solve feeder.m --outages none --ac --flows flows.csv --breaches b.csv")
    assert "a state has no solution" in opening(page)
    assert [row["kind"] for row in rows("b.csv")] == ["ac_unsolved"]


def test_the_total_of_losses_says_if_it_leaves_out_unsolved_instances(scopf):
    Path("feeder.m").write_text(FEEDER.replace("0.01 0.1 0 70", "0.01 2 0 170"))
    Path("loads.csv").write_text("hour,2,3\n1,90,5\n2,90,60\n3,90,6\n")
    line, words = "solve feeder.m --outages none --ac", "MWh in the 2 instances where that is known"
    assert words in scopf(f"{line} --loads loads.csv").out
    assert words in opening(report(scopf, f"{line} --loads loads.csv"))
    Path("loads.csv").write_text("hour,2,3\n1,90,5\n3,90,6\n")
    solved = scopf(f"{line} --loads loads.csv").out
    assert "Totals" in solved and "is known" not in solved


def test_a_condenser_is_lost_if_it_is_listed_and_else_said_to_be_left_out(scopf):
    case = FEEDER.replace("300 0];", "300 0; 3 0 0 60 -60 1 100 1 0 0];")
    case = case.replace("3 1 60", "3 2 60").replace("0.1 0 100", "0.1 0 200")
    Path("feeder.m").write_text(case.replace("30 0];", "30 0; 2 0 0 2 0 0];"))
    page = report(scopf, "solve feeder.m --gamma 1 --ac")
    assert "passes the AC check" in opening(page) and "it gives Mvar, but no MW" in page
    Path("lost.csv").write_text("generator\n3\n")
    page = report(scopf, "solve feeder.m --gamma 1 --ac --outage-file lost.csv")
    assert table(page, "Breaches in AC")[0][:2] == ["generator 3 (bus 3)", "branch 2 (bus 2 to 3)"]


def test_a_bus_with_no_voltage_range_is_not_the_furthest_out_of_it(scopf):
    Path("feeder.m").write_text(FEEDER.replace("1.1 0.9;", "0 0;", 1))
    page = report(scopf, "solve feeder.m --outages none --ac")
    assert [row[0] for row in table(page, "Voltages")] == ["3", "2", "1"]


def test_the_cases_own_pg_keeps_its_losses(scopf):
    Path("feeder.m").write_text(
        FEEDER.replace("[1 0 0 200", "[1 50 0 200").replace("2 0 0 200", "2 101.5 0 200")
    )
    [record] = scopf("check feeder.m --outages none --ac --json").records
    assert (record["dispatch_mw"], record["violations"]) == ([50, 101.5], [])


def test_a_study_has_totals_and_charts(scopf):
    line = "solve case5_pjm --gamma 1 --loads loads.csv --soft --ac --workers 1"
    assert "cost of AC over DC" in scopf(line).out
    page = report(scopf, line)
    loading = drawn(page)["ac_loading"]
    assert len(loading["AC"]) == len(loading["DC"]) == 3 and loading["AC"] != loading["DC"]
    assert len(table(page, "Loading in DC and in AC")) == 6


def test_a_model_and_the_nearest_dispatch_pass_too(scopf, model):
    for line in (f"dispatch {model} --scale 0.7", f"solve {PJM} --nearest"):
        [record] = scopf(f"{line} --ac --json").records
        assert record["status"] == "secure" and abs(record["ac"]["signal"]) < 1e-3
    assert "no gap to prove" in scopf(f"dispatch {model} --ac --prove 0.01").err


def test_the_condensers_whose_loss_is_not_tried_are_named(scopf):
    line = "check case14_ieee --ac"
    assert "names it: generator 3 (bus 3), generator 4" in scopf(line).err
    assert "no MW" not in scopf(f"{line} --outages branches").err


def test_python_has_the_same(cache):
    case = api.load_case("case5_pjm", gamma=1)
    solved = api.solve(case, scale=0.7, ac=True)
    assert solved.secure and api.solve(case, scale=0.7).ac is None
    assert api.check(case, solved, scale=0.7, ac=True).ac["signal"] == solved.ac["signal"]
    assert api.study(case, scale=0.7, ac=True).results["ac_turns"][0] == solved.ac["turns"]


def test_a_solve_without_it_loads_no_power_flow():
    code = "import scopf, sys; scopf.solve(scopf.load_case('case5_pjm', outages='none'))\n"
    code += "assert not {'nbklu', 'grid.ac.kernels'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parents[2])
