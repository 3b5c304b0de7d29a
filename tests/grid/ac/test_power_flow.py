"""Each state's solution against PYPOWER's, at outputs that are worked out here from the signal."""

from dataclasses import replace

import numpy as np
import pytest

from grid.ac.checker import AcChecker
from grid.ac.findings import AC_KINDS, NOMINAL
from grid.case import DcLines
from grid.cases import load_case
from grid.check import oracle
from grid.conditions import Conditions
from grid.errors import InputError
from grid.held import NOT_SET, Held
from grid.outage import Outage
from grid.problem import define_problem
from tests.general import general_instance
from tests.grid.ac.grids import pypower_flow, with_ac
from tests.grids import random_case, with_ties


def spread(problem, conditions, more=0.0):
    """Every generator at the same place in its range. Stores and shed load are at a fifth."""
    case, own = problem.case, slice(problem.case.generators)
    low, high = conditions.output_limits_mw(case)
    dispatch = 0.2 * high
    left = problem.demand_mw(conditions.loads_mw) + more - dispatch[own.stop :].sum()
    dispatch[own] = (low + (high - low) * (left - low[own].sum()) / (high - low)[own].sum())[own]
    return dispatch


def compare(problem, conditions, dispatch, held=NOT_SET):
    """Returns how many states were compared, and in how many a bus was at a reactive limit."""
    own, loads = problem.under(conditions), conditions.loads_mw
    case, ac, count, limited = own.case, own.case.ac, 0, 0
    flows = AcChecker(problem).flows(own, loads, dispatch, held)
    shift, rows = case.shift_deg.copy(), case.gen_rows[: case.generators] - 1
    if held.shift_deg is not None:
        shift[case.shifter_branches] = held.shift_deg
    for outage, (_, state, flow) in zip((None, *own.outages), flows, strict=False):
        if flow is None:
            continue
        live, closed = state.live, case.branches_on.copy()
        runs = case.units_on & live[case.gen_bus]
        if outage:
            runs[list(outage.units)] = closed[list(outage.branches)] = False
        outputs = dispatch + flow.signal[0] * own.response_limit_mw
        outputs = outputs.clip(case.pmin_mw, case.pmax_mw) * runs
        given = np.bincount(case.gen_bus, outputs, case.buses)
        served = loads - (dispatch[case.first_shed :] if case.shed_price else 0)
        scale = np.full(case.buses, loads.sum() / case.load_mw.sum())
        np.divide(served, case.load_mw, out=scale, where=case.load_mw != 0)
        drawn = loads - given + 1j * ac.load_mvar * scale
        if lines := case.dc_lines:
            sent = lines.injections_mw(held.dc_flow_mw) * live[lines.ends].all(axis=0)
            np.subtract.at(drawn, lines.ends, sent)
        at, on = case.gen_bus[: case.generators], runs[: case.generators]
        low, high = (np.bincount(at, end * on, case.buses) for end in ac.gen_range_mvar[rows].T)
        wanted = np.full(case.buses, np.nan)
        wanted[at[on]] = ac.gen_voltage_pu[rows][on]
        drawn -= 1j * (high * (flow.side > 0) + low * (flow.side < 0))
        setpoints = np.where(flow.side == 0, wanted, np.nan)
        missing = flow.extra.sum() - flow.moves.sum()
        if abs(missing) > 1e-9:
            continue
        closed &= live[case.from_bus] & live[case.to_bus]
        volts, mva, added = pypower_flow(case, live, closed, drawn, setpoints, shift)
        assert flow.point[live, 1] == pytest.approx(volts[live], abs=2e-6)
        assert flow.flows * case.base_mva == pytest.approx(mva, abs=5e-3)
        assert added.real == pytest.approx(0, abs=5e-3)  # no slack bus is needed
        assert ((low - 5e-3 <= added.imag) & (added.imag <= high + 5e-3))[flow.side == 0].all()
        assert (flow.side * (volts - wanted) <= 1e-6)[flow.side != 0].all()
        count, limited = count + 1, limited + flow.side.any()
    return count, limited


@pytest.mark.parametrize(
    "features",
    [
        (),
        ("groups", "islanding"),
        ("conditions", "switching"),
        ("dc_lines", "islanding"),
        ("stores", "shedding"),
        ("shifters",),
    ],
    ids=" ".join,
)
def test_voltages_and_flows_are_pypowers(features):
    counts = np.zeros(2)
    for seed in range(1, 5):
        problem, conditions = general_instance(seed, features)
        problem = replace(problem, case=with_ac(problem.case, seed))
        case = problem.case
        held = Held(
            case.dc_lines.max_mw / 3 if case.dc_lines else None,
            case.shifters.max_deg if case.shifters else None,
        )
        counts += compare(problem, conditions, spread(problem, conditions), held)
    assert counts[0] >= 10 and counts[1] >= 2


@pytest.mark.parametrize("with_klu", [True, False])
def test_so_they_are_on_a_real_grid(with_klu, monkeypatch):
    if not with_klu:
        monkeypatch.setattr("grid.ac.factors.find_spec", lambda _: None)
    problem = define_problem(load_case("case118_ieee"), gamma=0.3)
    conditions = Conditions(0.8 * problem.case.load_mw)
    assert compare(problem, conditions, spread(problem, conditions)) == (20, 20)


def checked(problem, more=0.0, scale=1.0):
    conditions = Conditions(scale * problem.case.load_mw)
    return AcChecker(problem).check(conditions, spread(problem, conditions, more))


def lossless(case):
    """With voltages that are all but held, so that AC flows are near the DC ones."""
    case = with_ac(
        replace(case, resistance=0 * case.resistance, tap=1 + 0 * case.tap), 0, (1e4, 1e4)
    )
    flat = {name: 0 * getattr(case.ac, name) for name in ("load_mvar", "shunt_mvar", "charging")}
    ac = replace(case.ac, gen_voltage_pu=np.ones(case.gen_table_rows), **flat)
    return replace(case, ac=ac, reactance=case.reactance / 50, shift_deg=case.shift_deg / 50)


@pytest.mark.parametrize(
    "features",
    [("ties", "groups"), ("islands", "dc_lines", "islanding", "shortfall")],
    ids=" ".join,
)
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_without_losses_the_flows_are_those_of_the_dc_oracle(seed, features):
    problem, conditions = general_instance(seed, features)
    problem = replace(problem, case=lossless(problem.case), response_penalty=1.0)
    dispatch = spread(problem, conditions, -5.0 * ("shortfall" in features))
    in_dc = oracle.states(problem, conditions, dispatch)
    in_ac = AcChecker(problem).flows(problem.under(conditions), conditions.loads_mw, dispatch)
    pairs = zip(in_dc.values(), in_ac, strict=True)
    alike = [(dc, flow) for dc, (_, _, flow) in pairs if flow and np.abs(flow.signal).max() < 1]
    assert len(alike) >= 2
    for dc, flow in alike:
        assert flow.flows[0].real * 100 == pytest.approx(dc.flows_mw, abs=0.2)


def test_a_tie_is_the_limit_of_a_short_line():
    case = with_ac(with_ties(random_case(2, 8, 6), 2), 2)
    case = replace(case, shift_deg=0 * case.shift_deg, tap=1 + 0 * case.tap)
    short = replace(case, reactance=np.maximum(case.reactance, 1e-5))
    tied, near = (checked(define_problem(one, gamma=1, outages="all")) for one in (case, short))
    assert (case.reactance == 0).any() and len(tied.findings.unsolved) <= 1
    assert tied.findings.unsolved.tolist() == near.findings.unsolved.tolist()
    assert tied.findings.profile.worst_loading == pytest.approx(
        near.findings.profile.worst_loading, abs=2e-3
    )


def test_plants_hold_a_remote_bus_together():
    case = with_ac(random_case(1, 8, 6), 1, (500, 500))
    far = np.setdiff1d(np.arange(8), case.gen_bus)[0]
    ac = replace(case.ac, regulated_bus=np.full(6, far), gen_voltage_pu=np.full(6, 1.017))
    found = checked(define_problem(replace(case, ac=ac), gamma=1)).findings
    assert not len(found.unsolved)
    assert found.profile.lowest_pu[far] == pytest.approx(1.017, abs=1e-6)


def test_loads_that_vary_with_voltage_and_end_shunts_are_shunts():
    case = with_ac(random_case(1, 8, 6), 1)
    part, ends = np.zeros((8, 2)), np.zeros((case.branches, 4))
    part[3], ends[0, 3] = (4.0, 2.0), 0.03
    varying = replace(case, ac=replace(case.ac, admittance_load=part, end_shunts=ends))
    mvar = case.ac.shunt_mvar - part[:, 1] + 3 * (np.arange(8) == case.to_bus[0])
    ac = replace(case.ac, shunt_mw=case.ac.shunt_mw + part[:, 0], shunt_mvar=mvar)
    ac = replace(ac, load_mvar=ac.load_mvar - part[:, 1])
    loads = {"load_mw": case.load_mw - part[:, 0], "fixed_load_mw": case.fixed_load_mw + part[:, 0]}
    one, other = (
        checked(define_problem(grid, gamma=1, outages="none")).findings.profile.voltage_pu
        for grid in (varying, replace(case, ac=ac, **loads))
    )
    assert one == pytest.approx(other, abs=1e-7)


def test_a_loss_factor_is_what_one_more_mw_takes():
    problem = define_problem(with_ac(random_case(1, 8, 6), 1), gamma=1, outages="none")
    problem = replace(
        problem, case=replace(problem.case, ac=replace(problem.case.ac, load_mvar=np.zeros(8)))
    )
    checker, loads = AcChecker(problem), problem.case.load_mw
    dispatch = spread(problem, Conditions(loads))
    base, *more = (
        checker.check(Conditions(loads + step), dispatch) for step in (0, *np.eye(8) / 10)
    )
    takes = np.array([1 + 10 * (one.findings.losses_mw - base.findings.losses_mw) for one in more])
    assert np.ptp(takes) > 0.005
    assert base.losses.factors == pytest.approx(
        takes / np.average(takes, weights=loads) - 1, abs=2e-4
    )


def test_a_state_with_no_solution_is_never_secure():
    case = with_ac(random_case(1, 8, 6), 1)
    weak = replace(case, reactance=50 * case.reactance, ratings_mw=np.inf * case.ratings_mw)
    found = checked(define_problem(weak, gamma=1)).findings
    assert (found.unsolved.tolist(), found.secure, found.losses_mw) == ([NOMINAL], False, None)


def test_a_collapse_at_a_reactive_limit_is_no_solution():
    """A bus needs more than its Qmax to hold Vg, and at Qmax the equations put it above Vg."""
    case = with_ac(random_case(0, 8, 6), 0)
    problem = define_problem(replace(case, reactance=3 * case.reactance), gamma=1)
    assert 2 in checked(problem).findings.unsolved


def test_a_bus_is_not_left_at_a_limit_that_its_neighbours_drove_it_to():
    """If all go to their limits at once, they go to and fro, or rest at 0.86 per unit."""
    problem = define_problem(with_ac(random_case(6, 8, 6), 6), gamma=1, outages="all")
    conditions = Conditions(problem.case.load_mw)
    assert compare(problem, conditions, spread(problem, conditions))[0] >= 10
    assert checked(problem).findings.profile.voltage_pu.min() > 0.99


def test_an_island_needs_a_unit_that_holds_a_voltage():
    """Without generator 1, shunts and charging alone would balance the Mvar at some voltage."""
    case = with_ac(random_case(1, 8, 6), 1, (500, 500))
    ac = replace(case.ac, regulated_bus=np.where(np.arange(6), -1, case.gen_bus))
    problem = define_problem(replace(case, ac=ac), gamma=1, outages=([0], []))
    assert checked(problem).findings.unsolved.tolist() == [0]


def test_dc_lines_that_pass_through_an_empty_island_do_not_stop_unseen():
    case = random_case(1, 8, 6)
    hub = np.setdiff1d(np.arange(8), case.gen_bus)[-1]
    away, none = np.arange(8) != hub, np.zeros(2)
    ends = np.array([case.gen_bus[0], hub]), np.array([hub, case.gen_bus[1]])
    lines = DcLines(np.array([1, 2]), *ends, none + 9, none, none + 9, none, none)
    case = replace(
        case,
        load_mw=case.load_mw * away,
        fixed_load_mw=-np.bincount(lines.ends.ravel(), [-9, -9, 9, 9], 8),
        closed=away[case.from_bus] & away[case.to_bus],
        dc_lines=lines,
    )
    problem = define_problem(with_ac(case, 1, (500, 500)), gamma=1, outages="none")
    assert checked(problem).findings.unsolved.tolist() == [NOMINAL]
    idle = Held(dc_flow_mw=none)
    loads = Conditions(case.load_mw)
    assert not len(AcChecker(problem).check(loads, spread(problem, loads), idle).findings.unsolved)


@pytest.mark.parametrize(("on", "states"), [(1.0, [NOMINAL, 2, 25]), (0.0, [NOMINAL])])
def test_a_condenser_that_is_named_is_lost_if_it_is_on(on, states):
    case = load_case("case14_ieee")
    problem = define_problem(case, outages=([2], []), groups=[Outage.group(0, "both", [3, 4])])
    conditions = Conditions(0.4 * case.load_mw, commitment=np.array([1, 1, on, on, on]))
    verdict = AcChecker(problem).check(conditions, spread(problem, conditions))
    assert not problem.outages and sorted([*verdict.calls_mw, *verdict.findings.unsolved]) == states


@pytest.mark.parametrize(("share", "breaches"), [(1.004, 0), (1.008, 1)])
def test_a_flow_and_the_signal_may_be_half_a_percent_over(share, breaches):
    case = with_ac(random_case(1, 8, 6, tightness=0.1), 1)
    free = checked(define_problem(case, gamma=0.5, outages="none"), -30).findings
    ratings = case.ratings_mw.copy()
    ratings[0] *= free.profile.loading[0] / share
    problem = define_problem(
        replace(case, ratings_mw=ratings), gamma=0.5 * free.signal / share, outages="none"
    )
    found = checked(problem, -30).findings
    kinds = sorted(AC_KINDS[kind] for kind in found.breaches.kind[: found.breach_count])
    assert kinds == ["line", "response"] * breaches


def test_what_no_unit_can_give_is_missing():
    found = checked(
        define_problem(with_ac(random_case(1, tightness=0.1), 1), gamma=0, outages="none")
    ).findings
    assert found.breaches.excess[0] == pytest.approx(found.losses_mw, abs=1e-3)


def test_a_surplus_with_a_price_is_what_is_left_after_the_losses():
    case = with_ac(random_case(1), 1)
    verdict = checked(define_problem(case, gamma=0, outages="none", shortfall_penalty=1e4), 20.0)
    assert verdict.losses.unmet_mw == 0
    assert verdict.losses.dispatched_mw.sum() == pytest.approx(verdict.findings.losses_mw, abs=0.06)


@pytest.mark.parametrize(
    ("field", "value", "cause"),
    [
        ("load_mvar", np.nan, "bus 10 has no Qd"),
        ("shunt_mvar", np.nan, "bus 10 has no number for its shunt"),
        ("charging", np.nan, "branch 1 .* its charging"),
        ("gen_voltage_pu", 0.0, "generator 1 .* no Vg between"),
        ("gen_range_mvar", np.nan, "generator 1 .* no range from Qmin"),
        ("gen_range_mvar", 0.0, "no generator can hold a voltage"),
    ],
)
def test_unusable_data_is_refused_with_the_cause(field, value, cause):
    case = with_ac(random_case(1), 1)
    ac = replace(case.ac, **{field: np.full_like(getattr(case.ac, field), value)})
    with pytest.raises(InputError, match=cause):
        AcChecker(define_problem(replace(case, ac=ac)))
    with pytest.raises(InputError, match="has no AC data"):
        AcChecker(define_problem(replace(case, ac=None)))
