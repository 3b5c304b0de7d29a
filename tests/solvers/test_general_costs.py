"""One tiny case for each feature, with its cost worked out by hand, and three PGLib cases."""

import numpy as np
import pytest

from grid.cases import load_problem_from
from grid.settings import GridSettings
from solvers.reference.extensive import solve_extensive
from solvers.settings import SolverSettings
from solvers.solver import Solver
from tests.cases import COST, TABLES, branch, bus, gen, linear, write_case

pytestmark = pytest.mark.filterwarnings("ignore::grid.errors.InputWarning")

BUS, GEN, BRANCH, GENCOST = TABLES.values()
FILES = ("outage_file", "monitor", "interfaces")
UNRATED = [branch(1, 2), branch(1, 3), branch(2, 3)]
ONE_BUS = {"bus": [bus(1, 3, 120)], "gen": [gen(1), gen(1)], "branch": []}
TOWN = {"bus": [*BUS, bus(8, pd=10)], "gen": [*GEN, gen(8)], "gencost": [*GENCOST, linear(30)]}
FEEDER = {"outage_file": "branch\n4\n", "gamma": 0.1, "islanding": True}


def dc_line(start, end, most, fixed_loss=0, loss_rate=0):
    return [[start, end, 1, 0, 0, 0, 0, 1, 1, -most, most, 0, 0, 0, 0, fixed_loss, loss_rate]]


# Changes to the triangle, settings, and the cost. Its units cost 10 and 20 $/MWh.
CASES = {
    # The second unit can replace 100 MW of the first.
    "one bus": (ONE_BUS, {"outages": "all", "gamma": 0.5}, 1400),
    "two islands": (TOWN, {}, COST + 300),
    "no response across islands": (TOWN, {"outage_file": "gen\n3\n", "gamma": 1}, None),
    "a stranded unit": (TOWN | {"bus": [*BUS, bus(8)], "gencost": [*GENCOST, linear(1)]}, {}, COST),
    "a DC line to an island": (
        TOWN | {"dcline": dc_line(2, 8, 6)},
        {"dc_lines": "optimise"},
        COST + 240,
    ),
    # 17 of 20 MW arrive, and the other 133 MW split into 107 and 26.
    "a DC line with losses": (
        {"dcline": dc_line(1, 3, 20, 1, 0.1)},
        {"dc_lines": "optimise"},
        1790,
    ),
    # 0.07 rad is 70 MW, which holds the first unit at 60 MW.
    "an angle limit": (
        {"branch": [BRANCH[0], branch(1, 3, rate=80, angle=np.degrees(0.07)), BRANCH[2]]},
        {"angle_limits": True},
        2400,
    ),
    "an interface": ({}, {"interfaces": "name,branch,max_mw\nout,1,50\nout,2,\n"}, 2500),
    "all monitored": ({}, {"outages": "branches"}, None),
    "the weak line unmonitored": ({}, {"outages": "branches", "monitor": "branch\n1\n3\n"}, COST),
    # The unit that is left can replace 50 MW of the plant.
    "a plant": (
        {"gen": [*GEN, gen(1, 50)], "gencost": [*GENCOST, linear(5)]},
        {"outage_file": "group,gen\nplant,1\nplant,3\n", "gamma": 0.25},
        2250,
    ),
    # The others can rise by 40 MW, so the cheap unit stays there.
    "a unit cut off": (
        {
            "bus": [*BUS, bus(4)],
            "gen": [*GEN, gen(4, 60)],
            "gencost": [*GENCOST, linear(5)],
            "branch": [*UNRATED, branch(3, 4)],
        },
        FEEDER,
        1300,
    ),
    # The first unit can fall by 20 MW, so the second must have 10 MW to give up.
    "a town cut off": (
        {"bus": [*BUS, bus(4, pd=30)], "branch": [*UNRATED, branch(3, 4)]},
        FEEDER,
        1900,
    ),
    # The line carries 120 MW of the first unit, and 30 MW go unserved.
    "unserved load": ({}, {"shortfall_penalty": 15}, 1650),
    "a surplus": (ONE_BUS | {"gen": [gen(1, pmin=130), gen(1)]}, {"soft": True}, 101_300),
    # No unit can respond, so each MW of the first costs -10 + 25, which beats the second's 20.
    "missing response": (
        ONE_BUS | {"gencost": [linear(-10), linear(20)], "gen": [gen(1, 100), gen(1)]},
        {"outage_file": "gen\n1\n", "gamma": 0, "shortfall_penalty": 25},
        1900,
    ),
}


def problem_from(folder, settings):
    for key in settings.keys() & FILES:
        (folder / key).write_text(settings[key])
        settings = settings | {key: key}
    return load_problem_from(GridSettings(**{"outages": "none"} | settings), folder)


@pytest.mark.parametrize(("tables", "settings", "cost"), CASES.values(), ids=CASES)
def test_the_solver_and_the_reference_give_the_cost(tmp_path, tables, settings, cost):
    problem = problem_from(tmp_path, settings | {"case": str(write_case(tmp_path, **tables))})
    result = Solver(problem, SolverSettings(gap=0)).solve(problem.case.load_mw)
    truth = solve_extensive(problem, problem.case.load_mw)
    assert (result.status == "infeasible") == (cost is None)
    assert [result.cost, truth.objective] == pytest.approx([cost, cost], abs=0.01)


FIVE = "group,gen,branch\na,11,\na,12,\nb,,66\nb,,67\nc,40,141\n,,7\n,,183\n"


# From an extensive MILP that was written apart from this code.
@pytest.mark.parametrize(
    ("settings", "cost"),
    [
        ({"case": "case39_epri", "gamma": 0.2, "outages": "branches"}, 107_055.97),
        ({"case": "case60_c", "gamma": 0.2, "outages": "branches"}, None),
        ({"case": "case118_ieee", "gamma": 0.15, "outage_file": FIVE}, 73_251.10),
    ],
)
def test_islanding_on_pglib_cases(tmp_path, settings, cost):
    problem = problem_from(tmp_path, settings | {"islanding": True})
    result = Solver(problem, SolverSettings(gap=0)).solve(0.8 * problem.case.load_mw)
    assert result.status == ("infeasible" if cost is None else "optimal")
    assert result.cost == pytest.approx(cost, abs=0.06)
