"""The AC power flow of a grid that another tool's network was read into."""

import numpy as np

from grid.ac.checker import AcChecker
from grid.problem import define_problem


def nominal_flow(case, loads_mw, dispatch_mw):
    """Each unit's output, each bus's voltage, and the MVA into both ends (2, branches)."""
    problem = define_problem(case, gamma=0.5, outages="none")
    _, _, flow = next(AcChecker(problem).flows(problem, loads_mw, dispatch_mw))
    outputs = np.array(dispatch_mw, dtype=float)
    outputs[problem.response_limit_mw > 0] += flow.moves * case.base_mva
    return outputs, flow.point[:, 1], flow.flows * case.base_mva
