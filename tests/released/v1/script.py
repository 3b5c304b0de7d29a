"""A user's program for the first release. It runs in the project folder and prints JSON."""

import json
import warnings

import scopf
from grid.cases import load_case
from grid.checker import Checker
from grid.network import Network
from grid.problem import define_problem
from solvers.reference.extensive import solve_extensive
from solvers.reference.textbook import textbook_ccga
from solvers.settings import SolverSettings
from solvers.solver import Solver

warnings.simplefilter("ignore", scopf.InputWarning)

case = scopf.load_case("case5_pjm", gamma=1, outages="all", rating=1.2, overload_penalty=1500)
loads = dict(zip(case.bus_ids, 0.8 * case.loads_mw, strict=True))
solved = scopf.solve(case, loads, gap=0, time_limit=60, prices=True, explain=False)
checked = scopf.check(case, solved.dispatch_mw, scale=0.8)
model = scopf.load_model("data/model")
heard = []
served = scopf.dispatch(model, scale=0.9, prove=0, on_progress=heard.append)

grid = load_case("case5_pjm")
problem, loads_mw = define_problem(grid, gamma=1), 0.8 * grid.load_mw
solver = Solver(problem, SolverSettings(gap=0))
exact = solver.solve(loads_mw=loads_mw)
verdict = Checker(problem).check(loads_mw=loads_mw, dispatch_mw=exact.dispatch_mw, listed=5)
breach = Checker(problem).check(loads_mw, 1.5 * exact.dispatch_mw).violations[0]
lost, flows = next(solver.checker.outage_flows(loads_mw, exact.dispatch_mw))
network = Network(grid, "matpower")

found = {
    "fields": sorted(solved.to_dict()),
    "words": [solved.status, checked.status, served.status, model.name, exact.status],
    "flags": [bool(heard), verdict.secure, breach.kind, lost[1].kind, lost[1].row(grid)],
    "numbers": [
        *(solved.cost, solved.lower_bound, solved.overload_cost, checked.cost, served.cost),
        *(solved.prices["nodal"][4], solved.prices["security_cost"]),
        *(exact.cost, solver.solve(loads_mw, exact).cost, breach.excess_mw),
        solver.recover(loads_mw, exact.dispatch_mw).cost,
        solver.recover(loads_mw, seed_mw=exact.dispatch_mw, method="nearest").cost,
        solve_extensive(problem, loads_mw).objective,
        textbook_ccga(problem, loads_mw, gap=0).objective,
        *verdict.signals,
        *flows[1],
        *network.flows(loads_mw, exact.dispatch_mw),
        *(network.idle_flows(loads_mw) + network.unit_ptdf() @ exact.dispatch_mw),
        *network.lodf(problem.gen_outages[:1])[:, 0],
        *network.ptdf(problem.gen_outages[:1])[0],
    ],
}
print(json.dumps(found, indent=1))
