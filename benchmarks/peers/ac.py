"""The AC check beside other power flows, and the turns that make a dispatch pass it."""

import tempfile
import time
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import savemat

from benchmarks.measure import Options, Rows, Skipped, duration, progress
from benchmarks.studies import rts_inputs, study
from grid.cases import load_case
from grid.conditions import Conditions
from grid.problem import Problem, define_problem
from grid.support.arrays import Floats
from solvers.answers.answerer import Answerer
from solvers.answers.questions import Questions, Request

_CASE, _SCALE = "case1354_pegase", 0.82
_DAY = "2020-07-05"
_SECURED = (("case118_ieee", 0.1, 0.8), (_CASE, 0.05, _SCALE))

Timed = tuple[int, int, float]  # outages, those that converged, and CPU seconds


def ac_check(options: Options) -> Rows:
    """check --ac on case1354 under full N-1, beside OpenLoadFlow and lightsim2grid, on one core."""
    if not (find_spec("pypowsybl") and find_spec("lightsim2grid")):
        raise Skipped("it needs pip install '.[benchmark]'")
    case = load_case(_CASE)
    problem, conditions = define_problem(case, outages="all"), Conditions(_SCALE * case.load_mw)
    dispatch = Answerer(define_problem(case)).solver.solve(conditions).dispatch_mw
    assert dispatch is not None
    codes: dict[str, Callable[[Problem, Conditions, Floats], Timed]] = {
        "scopf, with reactive limits and the DC check": _ours,
        "OpenLoadFlow, with reactive limits": _open_load_flow,
        "lightsim2grid, with none; branch outages only": _lightsim,
    }
    ours = None
    for name, run in codes.items():
        progress(name)
        outages, converged, seconds = run(problem, conditions, dispatch)
        ours = ours or seconds / outages
        yield {
            "code": name,
            "outages": f"{outages:,}",
            "converged": f"{converged:,}",
            "CPU time": duration(seconds),
            "for each": duration(seconds / outages),
            "against scopf": f"{seconds / outages / ours:.1f}×",
        }


def ac_solve(options: Options) -> Rows:
    """solve --ac under generator outages, on RTS-GMLC's 336 hours, and on a day's plan."""
    for name, gamma, scale in _SECURED:
        yield _secured([Path(name)], f"--gamma {gamma} --scale {scale} --ac")
    folder = options.data_file("rts-gmlc/RTS_GMLC.m").parent
    inputs = [*rts_inputs(folder), "--commitment", folder / "PLEXOS_DA_solution_commitment.csv"]
    for outages in ("generators", "all"):
        yield _secured(inputs, f"--outages {outages} --gamma 0.2 --soft --ac")
    day = [*rts_inputs(folder), "--unit-data", folder / "gen.csv", "--from", _DAY, "--to", _DAY]
    yield _secured(day, "--commit optimise --gamma 0.2 --soft --ac")


def _secured(inputs: list[Any], setting: str) -> dict[str, str]:
    _, results, seconds = study(inputs, setting)
    return {
        "grid": inputs[0].stem,
        "options": setting,
        "secure": f"{(results['status'] == 'secure').sum()} of {len(results)}",
        "with unsolved states": f"{(results['ac_unsolved_count'] > 0).sum()}",
        "cost in DC": f"{results['ac_dc_cost'].sum():,.0f}",
        "cost": f"{results['cost'].sum():,.0f}",
        "turns, median / most": "{:g} / {:g}".format(*results["ac_turns"].quantile([0.5, 1])),
        "time": duration(seconds),
    }


def _ours(problem: Problem, conditions: Conditions, dispatch: Floats) -> Timed:
    """Set-up counts, but loading the compiled code does not, as loading the others' does not."""
    request, asked = Request("check", ac=True), Questions(conditions[None], dispatch[None])
    for _ in range(2):
        started = time.process_time()
        (answer,) = Answerer(problem).answers(request, asked)
    assert answer.ac is not None
    count = len(problem.outages)
    return count, count - len(answer.ac.findings.unsolved), time.process_time() - started


def _network(problem: Problem, conditions: Conditions, dispatch: Floats) -> Any:
    """The instance in pypowsybl, by way of a MATPOWER file."""
    import pypowsybl

    case, ac = problem.case, problem.case.ac
    assert ac is not None
    rows, ids = case.gen_rows - 1, case.bus_ids
    bus, gen, branch = (
        np.zeros((case.buses, 13)),
        np.zeros((case.units, 21)),
        np.zeros((case.branches, 13)),
    )
    bus[:, 0], bus[:, 1], bus[:, 6:8], bus[:, 9:11] = ids, 1, 1, (380, 1)
    bus[case.gen_bus, 1], bus[case.reference_bus, 1] = 2, 3
    bus[:, 2:6] = np.c_[conditions.loads_mw, _SCALE * ac.load_mvar, ac.shunt_mw, ac.shunt_mvar]
    bus[:, 11:] = ac.voltage_range_pu[:, ::-1]
    gen[:, :2], gen[:, 3:5] = np.c_[ids[case.gen_bus], dispatch], ac.gen_range_mvar[rows, ::-1]
    gen[:, 5], gen[:, 6:8] = ac.gen_voltage_pu[rows], (case.base_mva, 1)
    gen[:, 8:10] = np.c_[case.pmax_mw, case.pmin_mw]
    branch[:, :4] = np.c_[ids[case.from_bus], ids[case.to_bus], case.resistance, case.reactance]
    branch[:, 4:6] = np.c_[
        ac.charging[case.branch_rows - 1], np.nan_to_num(problem.limit_mw, posinf=0)
    ]
    branch[:, 8] = np.where((case.tap == 1) & (case.shift_deg == 0), 0, case.tap)
    branch[:, 9], branch[:, 10:] = case.shift_deg, (1, -360, 360)
    tables = {"version": "2", "baseMVA": case.base_mva, "bus": bus, "gen": gen, "branch": branch}
    with tempfile.TemporaryDirectory() as folder:
        savemat(path := Path(folder, "case.mat"), {"mpc": tables})
        return pypowsybl.network.load(str(path))


def _ids(problem: Problem, network: Any) -> tuple[list[str], list[str]]:
    """Of the same outages. A branch's id has its buses, and no bridge has a twin."""
    case, units = problem.case, network.get_generators().index
    ends = np.array([case.bus_ids[case.from_bus], case.bus_ids[case.to_bus]])
    bridges = {f"{start}-{end}" for start, end in ends[:, problem.bridges_left_out].T}
    branches = [one for one in network.get_branches().index if one.partition("-")[2] not in bridges]
    assert len(branches) == len(problem.branch_outages)
    return list(units[problem.gen_outages]), branches


def _open_load_flow(problem: Problem, conditions: Conditions, dispatch: Floats) -> Timed:
    """Its slack goes by Pmax, which is the nearest that it has to the response rule."""
    from pypowsybl import loadflow, security

    network, analysis = _network(problem, conditions, dispatch), security.create_analysis()
    analysis.add_single_element_contingencies(
        [one for ids in _ids(problem, network) for one in ids]
    )
    parameters = loadflow.Parameters(
        voltage_init_mode=loadflow.VoltageInitMode.DC_VALUES,
        use_reactive_limits=True,
        balance_type=loadflow.BalanceType.PROPORTIONAL_TO_GENERATION_P_MAX,
    )
    started = time.process_time()
    results = analysis.run_ac(network, parameters).post_contingency_results.values()
    converged = sum(one.status.name == "CONVERGED" for one in results)
    return len(results), converged, time.process_time() - started


def _lightsim(problem: Problem, conditions: Conditions, dispatch: Floats) -> Timed:
    from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
    from lightsim2grid.network import init_from_pypowsybl

    network = _network(problem, conditions, dispatch)
    units, branches = _ids(problem, network)
    slack = dict(zip(units, problem.case.pmax_mw[problem.gen_outages].tolist(), strict=True))
    model = init_from_pypowsybl(network, gen_slack_id=slack, sort_index=False)
    names = [one.name for one in (*model.get_lines(), *model.get_trafos())]
    started = time.process_time()
    start = model.dc_pf(np.ones(len(model.get_bus_vn_kv()), dtype=complex), 1, 1e-6)
    analysis = ContingencyAnalysisCPP(model)
    analysis.add_multiple_n1(np.flatnonzero(np.isin(names, branches)).tolist())
    analysis.compute(model.ac_pf(start, 20, 1e-6), 20, 1e-6)
    analysis.compute_flows()
    converged = int(np.abs(analysis.get_voltages()).any(axis=1).sum())
    return len(branches), converged, time.process_time() - started
