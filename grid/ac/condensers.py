"""Units that are on and can give Mvar, but no MW. In DC their loss is no outage."""

import numpy as np

from grid.case import Grid
from grid.outage import Outage
from grid.problem import Problem
from grid.support.arrays import Bools, Ints


def outages_in_ac(problem: Problem) -> tuple[Outage, ...]:
    """Those in force in DC, and then the condensers that an outage file names."""
    listed = problem.idle_units[:0] if problem.unit_rule != "listed" else problem.idle_units
    named = (*(Outage("generator", unit) for unit in listed.tolist()), *problem.idle_groups)
    gives = _gives_mvar(problem.case)
    return (*problem.outages, *(one for one in named if gives[list(one.units)].any()))


def condensers_left_out(problem: Problem) -> Ints:
    """Where the outages are those of every unit that produces."""
    idle = np.setdiff1d(problem.idle_units, problem.units_left_out)
    return idle[_gives_mvar(problem.case)[idle] & (problem.unit_rule == "producing")]


def _gives_mvar(case: Grid) -> Bools:
    assert case.ac is not None
    ac = case.ac
    able = np.where(ac.regulated_bus >= 0, ac.gen_range_mvar.any(axis=1), ac.gen_mvar != 0)
    return case.units_on & (case.of_gen_rows(able) > 0)
