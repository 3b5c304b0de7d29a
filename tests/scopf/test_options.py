"""Conditions and the operator's security options, from their files to the outputs."""

import csv
from pathlib import Path

import pytest

from tests.cases import TABLES, branch, bus, gen, linear, write_case


def rows(name):
    with Path(name).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def numbers(table, column):
    return [float(row[column]) for row in table]


def test_hours_join_across_spellings_and_what_is_left_out_is_said(scopf, farm):
    run = scopf(f"solve {farm} --json")
    assert [record["id"] for record in run.records] == [f"2031-05-04T0{h}:00:00" for h in "012"]
    assert [record["cost"] for record in run.records] == pytest.approx([2100, 1500, 0])
    assert run.records[0]["instances_left_out"] == {"area.csv": 1}
    assert run.records[0]["generator_names"] == ["Mill", "Peaker", "Breeze"]
    assert "1 of area.csv" in run.err


def test_the_long_tables(scopf, farm):
    assert scopf(f"solve {farm} --units u.csv --flows f.csv --binding b.csv").code == 0
    wind = [row for row in rows("u.csv") if row["name"] == "Breeze"]
    assert (wind[0]["fuel"], wind[0]["generator"]) == ("wind", "3")
    assert numbers(wind, "mw") == pytest.approx([0, 20, 150])
    assert numbers(wind, "curtailed_mw") == pytest.approx([0, 0, 50])
    limited = [row for row in rows("f.csv") if row["limit_mw"]]
    assert [(row["branch"], row["from_bus"], row["to_bus"]) for row in limited] == [
        ("2", "1", "3")
    ] * 3
    assert numbers(limited, "loading") == pytest.approx([1, 1, 0])
    binding = rows("b.csv")
    assert [(row["time"][11:13], row["row"]) for row in binding] == [("00", "2"), ("01", "2")]
    assert numbers(binding, "congestion_cost") == pytest.approx([30 * 80] * 2)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx"])
def test_a_long_table_may_be_empty(scopf, farm, suffix):
    assert scopf(f"solve {farm} --breaches none.{suffix}").code == 0
    assert Path(f"none.{suffix}").stat().st_size


def test_soft_lists_every_breach_with_its_cost(scopf):
    line = "solve triangle.m --outages branches --scale 3 --soft"
    assert "--soft" in scopf(line.removesuffix("--soft")).out
    run = scopf(f"{line} --json --breaches b.csv")
    (record,) = run.records
    assert (run.code, record["status"]) == (3, "insecure")
    assert record["unserved_mw"] >= 50
    breaches = record["violations"]
    assert {"balance", "line"} == {breach["kind"] for breach in breaches}
    for breach in breaches:
        price = 1500 if breach["kind"] == "line" else 10_000
        assert breach["cost"] == pytest.approx(price * breach["excess_mw"])
    paid = record["overload_cost"] + record["shortfall_cost"]
    assert sum(breach["cost"] for breach in breaches) == pytest.approx(paid)
    assert sum(numbers(rows("b.csv"), "cost")) == pytest.approx(paid)
    assert record["cost"] == pytest.approx(record["generation_cost"] + paid)
    assert "(unserved load), at " in scopf(line).out


def test_a_unit_that_is_left_out_is_named_everywhere(scopf):
    write_case(
        Path(), gen=[*TABLES["gen"], gen(3, 10, -10)], gencost=[linear(c) for c in (1, 2, 3)]
    )
    run = scopf("solve triangle.m --gamma 1 --scale 0.5 --json --report page.html")
    assert run.records[0]["generators_left_out"] == [3]
    assert "generator 3 (bus 3)" in run.err
    assert 'generator 3 (bus 3)<td class="text">its loss' in Path("page.html").read_text("utf-8")


def test_a_bridge_that_one_hour_makes_is_named_too(scopf):
    Path("status.csv").write_text("id,2\na,1\nb,0\n")
    run = scopf("solve triangle.m --outages branches --rating 2 --branch-status status.csv --json")
    assert [record["branches_left_out"] for record in run.records] == [[], [1, 3]]
    assert "2 more outages in 1 of 2 instances" in run.err and "branch 3 (bus 2 to 3)" in run.err


def test_groups_go_by_their_names_and_lost_load_is_reported(scopf):
    write_case(
        Path(),
        bus=[*TABLES["bus"], bus(4, pd=7)],
        branch=[*TABLES["branch"], branch(3, 4), branch(3, 4)],
    )
    Path("groups.csv").write_text("group,kind,row\nSpur,branch,4\nSpur,branch,5\nWest,branch,3\n")
    line = "solve triangle.m --outage-file groups.csv --gamma 1 --soft --json"
    run = scopf(line)
    assert run.records[0]["groups_left_out"] == ["Spur"] and "Spur" in run.err
    (record,) = scopf(f"{line} --islanding").records
    (lost,) = record["lost_load"]
    assert (lost["outage"]["name"], lost["lost_mw"]) == ("Spur", pytest.approx(7))
    assert "after losing group West" in record["violations"][0]["text"]
    Path("lines.csv").write_text("branch\n1\n")
    run = scopf(f"{line} --monitor lines.csv")
    assert (run.code, run.records[0]["unmonitored_branches"]) == (0, [2, 3, 4, 5])


def test_interfaces_and_angle_limits_have_shadow_prices(scopf):
    Path("cut.csv").write_text("name,branch,weight,min_mw,max_mw\nOut,1,1,-60,60\nOut,2,1,-60,60\n")
    line = "solve triangle.m --outages none --prices --json"
    (record,) = scopf(f"{line} --interfaces cut.csv --out out.csv").records
    (binding,) = record["prices"]["binding"]
    assert (binding["interface"], binding["shadow_price"]) == ("Out", pytest.approx(10))
    assert record["interface_flows_mw"] == pytest.approx({"Out": 60})
    assert numbers(rows("out.csv"), "interface_Out") == pytest.approx([60])
    assert scopf("check triangle.m --outages none --dispatch out.csv").code == 0

    write_case(Path(), branch=[branch(1, 2), branch(1, 3, rate=80, angle=4), branch(2, 3)])
    run = scopf(f"{line} --angle-limits")
    prices = run.records[0]["prices"]
    assert (run.err, [(b["kind"], b["branch"]) for b in prices["binding"]]) == ("", [("angle", 2)])
    assert prices["energy"]["1"] == pytest.approx(30)
    assert prices["congestion"] == pytest.approx({"1": -20, "2": -10, "3": 0})


@pytest.mark.parametrize("suffix", ["csv", "jsonl"])
def test_optimised_dc_flows_are_written_and_checked(scopf, suffix):
    write_case(Path(), dcline=[[1, 3, 1, 0, 0, 0, 0, 1, 1, 0, 20, 0, 0, 0, 0, 0, 0]])
    line = "triangle.m --outages none --dc-lines optimise --json"
    (record,) = scopf(f"solve {line} --out out.{suffix}").records
    assert (record["cost"], record["dc_flow_mw"]) == (pytest.approx(1700), pytest.approx({"1": 20}))
    assert scopf(f"check {line} --dispatch out.{suffix}").code == 0
    fixed = scopf(f"check triangle.m --outages none --dispatch out.{suffix}")
    assert fixed.code == 3 and "--dc-lines optimise" in fixed.err
