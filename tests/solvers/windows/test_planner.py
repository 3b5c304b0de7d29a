"""Windows that are small enough to work by hand."""

import os
import signal
import time
from dataclasses import replace

import numpy as np
import pytest

from grid.case import Stores
from grid.conditions import Conditions
from grid.costs import Costs
from grid.coupling import Past, UnitRules
from grid.errors import InputError
from grid.held import with_stores
from grid.problem import define_problem
from solvers.settings import SolverSettings
from solvers.solver import Solver
from solvers.windows import milp
from solvers.windows.planner import plan_window
from solvers.windows.window import Window
from tests.grids import random_case
from tests.solvers.windows.drawn import audited, random_window

pytestmark = pytest.mark.filterwarnings("ignore::grid.errors.InputWarning")


def planned(loads, *, store=None, on=None, kept=None, pmax=(100.0, 100.0), **rules):
    """Two units of 20 to 100 MW, at 10 and 30 $/MWh, with no line limits and no outages."""
    case = random_case(0, 4, 2)
    case = replace(
        case,
        pmin_mw=np.full(2, 20.0),
        pmax_mw=np.array(pmax),
        costs=Costs(np.zeros(2), np.array([[10.0], [30.0]]), np.zeros((2, 1))),
        ratings_mw=np.inf * case.ratings_mw,
        fixed_load_mw=np.zeros(4),
        commit="optimise",
    )
    if store:  # energy, efficiency, first and final energy
        stores = Stores(np.array(["lake"]), *np.array(store, dtype=float)[:, None])
        case = with_stores(case, stores, np.array([0]), np.array([30.0]))
    none, before = UnitRules.none(case), Past.unknown(case)
    given = {name: np.append(two, getattr(none, name)[2:]) for name, two in rules.items()}
    if on is not None:
        before = replace(before, on=np.array(on, dtype=float), held_hours=np.zeros(2))
    window = Window(
        Conditions(np.outer(loads, [1.0, 0, 0, 0])),
        np.ones(len(loads)),
        tuple(f"{hour}:00" for hour in range(len(loads))),
        kept or len(loads),
        replace(none, **given),
        before,
        case.stores.final_mwh if store else np.zeros(0),
    )
    return plan_window(Solver(define_problem(case, outages="none")), window, SolverSettings(), 0.0)


def outputs(plan, unit):
    return pytest.approx([one.outcome.dispatch_mw[unit] for one in plan.instances], abs=1e-4)


def test_a_unit_idles_through_a_valley_if_a_start_costs_more():
    assert outputs(planned([150, 60, 150], start_cost=[0, 399]), 1) == [50, 0, 50]
    assert outputs(planned([150, 60, 150], start_cost=[0, 401]), 1) == [50, 20, 50]


def test_least_times_carry_over_from_before_the_window():
    plan = planned([60] * 4, on=[0, 1], min_down_hours=[1, 0], min_up_hours=[0, 3])
    assert (outputs(plan, 0), outputs(plan, 1)) == ([0, 40, 40, 60], [60, 20, 20, 0])


def test_the_look_ahead_holds_a_slow_unit_back():
    slow = {"ramp_mw_per_hour": [30, np.inf], "start_cost": [1e4, 0], "kept": 1}
    assert outputs(planned([120], **slow), 0) == [100]
    assert outputs(planned([120, 25], **slow), 0) == [100]  # it stops, and that is free
    assert outputs(planned([120, 25, 120], **slow), 0) == [55]


def test_a_store_charges_and_gives_at_once_only_where_it_must():
    spare = planned([50, 50], store=(10, 0.5, 10, 10), pmax=(100.0, 0.0))
    assert outputs(spare, 2) == [0, 0]
    # The only unit gives at least 20 MW, and the full store must swallow what is left over.
    forced = planned([15], store=(10, 0.5, 10, 10), pmax=(100.0, 0.0))
    assert (outputs(forced, 2), forced.instances[0].stored_mwh) == ([-5], pytest.approx([10]))


@pytest.mark.parametrize(
    ("loads", "more", "fails", "words"),
    [
        ([60, 250, 60], {}, 1, "no commitment is secure at 1:00, whatever comes before"),
        ([150, 25, 150], {"min_down_hours": [2, 2]}, None, "not within the least times"),
        (
            [50, 199],
            {"ramp_mw_per_hour": [5, 5], "on": [1, 1], "min_up_hours": [9, 9]},
            None,
            "ramps",
        ),
        ([220, 220], {"store": (30, 1, 30, 0)}, None, "not within the stores' energy"),
        ([60, 60], {"store": (90, 1, 0, 90)}, 1, "must end with 90.0 MWh, and can reach only 60.0"),
    ],
)
def test_a_window_with_no_plan_names_the_hours_and_the_cause(loads, more, fails, words):
    plan = planned(loads, **more)
    failed = [row for row, one in enumerate(plan.instances) if one.outcome.status == "infeasible"]
    assert (plan.cost, plan.gap) == (None, None)
    assert 0 < len(failed) < len(loads)
    assert fails is None or failed == [fails]
    assert all(one.outcome.secure == (one.diagnosis is None) for one in plan.instances)
    text = plan.instances[failed[0]].diagnosis.text
    assert words in text
    assert ("final_mwh" in text) == ("must end with" in text) == ("--soft" not in text)
    assert f"no plan for 0:00 to {len(loads) - 1}:00" in text
    assert f"fails at {failed[0]}:00" in text


def test_a_look_ahead_that_fails_does_not_cost_the_horizon_its_answers():
    plan = planned([60, 60, 250], kept=2)
    assert [one.outcome.status for one in plan.instances] == ["optimal"] * 2
    assert plan.gap is None


def test_a_unit_without_a_limit_is_refused():
    with pytest.raises(InputError, match=r"generator 2 .* has an infinite limit"):
        planned([60], pmax=(100.0, np.inf))


def test_with_no_time_there_is_no_answer_and_no_claim():
    problem, window = random_window(0, ("optimise",))
    plan = plan_window(Solver(problem), window, SolverSettings(time_limit=1e-9))
    assert [one.outcome.status for one in plan.instances] == ["unknown"] * 3


def test_ctrl_c_ends_a_search_and_the_next_one_is_unharmed(monkeypatch):
    problem, window = random_window(2, ("optimise", "ramps"), ("shortfall",), soft=True)
    run, endings = milp._run, []

    def interrupted(highs):
        time.sleep(0.2)
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(0.5)
        run(highs)
        endings.append(highs.getModelStatus().name)

    with monkeypatch.context() as patch:
        patch.setattr(milp, "_run", interrupted)
        with pytest.raises(KeyboardInterrupt):
            plan_window(Solver(problem), window, SolverSettings(), 0.0)
    assert endings == ["kInterrupt"]
    plan = plan_window(Solver(problem), window, SolverSettings())
    assert audited(problem.case, window, plan) == (pytest.approx(plan.cost), [])
