"""--ac with commitment, ramps and stores."""

from pathlib import Path

import pytest

from solvers.ac import securing
from solvers.answers import coupled
from solvers.result import Outcome
from solvers.solver import Solver

# The load is at bus 2, and 100 MW from bus 1 lose about 3 MW on the way.
TWO_BUSES = """function mpc = two
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 2 60 6 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [{}];
mpc.branch = [1 2 0.03 0.1 0 200 0 0 0 0 1 -360 360];
mpc.gencost = [{}];
"""
HOURS = "two.m --loads hours.csv --workers 1 --json"


def write(*units, loads=(60, 99, 70)):
    """Each unit is its bus, Pmin, Pmax, price and no-load cost."""
    gen = "; ".join(f"{bus} 0 0 200 -200 1 100 1 {high} {low}" for bus, low, high, *_ in units)
    costs = "; ".join(f"2 0 0 2 {price} {no_load}" for *_, price, no_load in units)
    Path("two.m").write_text(TWO_BUSES.format(gen, costs))
    hours = [f"2031-05-04 0{hour}:00,{mw}" for hour, mw in enumerate(loads)]
    Path("hours.csv").write_text("\n".join(["time,2", *hours]))


def on(records):
    return [sum(record["commitment"]) for record in records]


def test_a_unit_is_started_for_the_losses(scopf):
    write((1, 10, 100, 10, 0), (2, 10, 50, 30, 0))
    line = f"{HOURS} --outages none --commit optimise"
    in_dc = scopf(f"solve {line} --out dc.csv").records
    assert on(in_dc) == [1, 1, 1] and scopf(f"check {line} --dispatch dc.csv --ac").code == 3

    found = scopf(f"solve {line} --ac --out ac.csv").records
    assert on(found) == [1, 2, 1] and {record["status"] for record in found} == {"secure"}
    assert [one["ac"]["dc_cost"] for one in found] == [one["cost"] for one in in_dc]
    assert {(record["gap"], record["window_gap"]) for record in found} == {(None, None)}
    assert scopf(f"check {line} --dispatch ac.csv --ac").code == 0


def test_a_unit_is_started_for_the_losses_after_an_outage(scopf):
    # The response of 50.5 MW replaces the first unit's 50 MW, but not what is lost on the way.
    units = (2, 50, 50, 1, 0), (1, 0, 60, 10, 0), (1, 0, 41, 11, 0), (1, 0, 40, 12, 5)
    write(*units, loads=(60, 60))
    line = f"solve {HOURS} --gamma 0.5 --commit optimise"
    found = scopf(f"{line} --ac").records
    assert (on(scopf(line).records), on(found)) == ([3, 3], [4, 4])
    assert {record["status"] for record in found} == {"secure"}


@pytest.fixture
def ramping(scopf):
    write((1, 0, 150, 10, 0), (2, 0, 80, 30, 0), loads=(50, 100, 130, 60))
    Path("units.csv").write_text("gen,ramp\n1,0.5\n")
    Path("stores.csv").write_text(
        "name,bus,power_mw,energy_mwh,efficiency,initial_mwh\ncell,2,10,20,0.9,10\n"
    )
    return f"{HOURS} --outages none --unit-data units.csv --ramps --storage stores.csv"


def test_the_losses_are_covered_within_ramps_and_the_stores_keep_to_their_plan(scopf, ramping):
    found = scopf(f"solve {ramping} --ac --out ac.csv").records
    given = [record["dispatch_mw"][0] for record in found]
    assert 28 < given[1] - given[0] <= 30
    assert max(abs(record["storage_mw"]["cell"]) for record in found) > 5
    assert all(abs(record["ac"]["signal"]) < 0.01 < record["ac"]["losses_mw"] for record in found)
    assert scopf(f"check {ramping} --dispatch ac.csv --ac").code == 0


def test_the_plans_and_the_turns_share_the_time_limit(scopf, monkeypatch):
    def planned(solver, window, settings, gap):
        limits.append(settings.time_limit)
        return plan(solver, window, settings, gap)

    plan, limits = coupled.plan_window, []
    monkeypatch.setattr(coupled, "plan_window", planned)
    write((1, 10, 100, 10, 0), (2, 10, 50, 30, 0), loads=(99,))
    assert scopf(f"solve {HOURS} --outages none --commit optimise --ac --time-limit 400").code == 0
    assert limits == [100, 100]


def test_an_instance_that_its_plan_strands_is_not_called_infeasible(scopf, ramping, monkeypatch):
    def stranded(self, conditions, start=None, *, settings=None, **more):
        if settings.node_limit == 20 and conditions.loads_mw.sum() == 130:
            return Outcome("infeasible", 0.0)
        return solve(self, conditions, start, settings=settings, **more)

    solve = Solver.solve
    monkeypatch.setattr(Solver, "solve", stranded)
    found = scopf(f"solve {ramping} --ac").records
    assert [record["status"] for record in found] == ["secure", "secure", "unknown", "secure"]


def test_ctrl_c_in_the_turns_keeps_no_part_of_the_window(scopf, ramping, monkeypatch):
    def stopped(model, conditions, *more):
        if conditions.loads_mw.sum() > 90:
            raise KeyboardInterrupt
        return solved(model, conditions, *more)

    solved = securing._solved
    with monkeypatch.context() as patch:
        patch.setattr(securing, "_solved", stopped)
        assert "interrupted" in scopf(f"solve {ramping} --ac --out ac.csv").err
    found = scopf(f"solve {ramping} --ac --out ac.csv").records
    assert [record["status"] for record in found] == ["secure"] * 4
