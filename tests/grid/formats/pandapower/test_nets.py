"""pandapower's own DC power flow and OPF are the oracles. These need the `pandapower` extra."""

import copy

import numpy as np
import pytest

import scopf

pp = pytest.importorskip("pandapower")
pytestmark = pytest.mark.filterwarnings("ignore")


def seeded(seed):
    """Indices out of order, both kinds of transformer, switches, and every kind of unit."""
    rng, net = np.random.default_rng(seed), pp.create_empty_network("mesh")
    for index, kv in {40: 110, 10: 110, 30: 110, 31: 110, 0: 20, 5: 20, 7: 10}.items():
        pp.create_bus(net, kv, index=index)
    pp.create_switch(net, 30, 31, "b")
    limit = {"max_loading_percent": 100}
    for index, ends in {8: (40, 10), 2: (10, 30), 5: (31, 40), 6: (10, 31)}.items():
        kind = "149-AL1/24-ST1A 110.0"
        pp.create_line(net, *ends, rng.uniform(10, 60), kind, index=index, max_loading_percent=35)
    pp.create_switch(net, 31, 6, "l", closed=False)
    pp.create_line(net, 40, 10, 5, "149-AL1/24-ST1A 110.0", in_service=False, **limit)
    pp.create_line(net, 0, 5, 3, "NA2XS2Y 1x240 RM/25 12/20 kV", parallel=3, **limit)
    transformer = pp.create_transformer(net, 10, 0, "40 MVA 110/20 kV", tap_pos=2, index=3, **limit)
    net.trafo.loc[transformer, "shift_degree"] = 1.5
    pp.create_transformer3w(net, 30, 5, 7, "63/25/38 MVA 110/20/10 kV", index=4, **limit)
    for bus in (10, 31, 0, 5, 7):
        pp.create_load(net, bus, rng.uniform(10, 30), scaling=0.9, controllable=False)
    pp.create_shunt(net, 10, q_mvar=1, p_mw=0.5)
    pp.create_sgen(net, 7, 3, controllable=False)
    pp.create_ext_grid(net, 40, min_p_mw=0, max_p_mw=200)
    pp.create_gen(net, 30, 20, index=9, min_p_mw=5, max_p_mw=80, controllable=True)
    pp.create_gen(net, 10, 4, index=1, min_p_mw=0, max_p_mw=80, controllable=False)
    pp.create_sgen(net, 5, 2, index=6, min_p_mw=0, max_p_mw=25, controllable=True)
    pp.create_load(net, 40, 1, index=20, min_p_mw=0, max_p_mw=6, controllable=True)
    pp.create_poly_cost(net, 0, "ext_grid", rng.uniform(5, 15))
    pp.create_poly_cost(net, 9, "gen", rng.uniform(30, 40), 7, cp2_eur_per_mw2=0.1)
    pp.create_poly_cost(net, 6, "sgen", rng.uniform(30, 60))
    pp.create_poly_cost(net, 20, "load", -20)
    return net


def assert_same_flows(ours, theirs):
    for table, columns in {
        "line": ["p_from_mw", "p_to_mw"],
        "trafo": ["p_hv_mw", "p_lv_mw"],
        "trafo3w": ["p_hv_mw", "p_mv_mw", "p_lv_mw"],
    }.items():
        found, expected = (net[f"res_{table}"].loc[net[table].index] for net in (ours, theirs))
        np.testing.assert_allclose(found[columns], expected[columns], atol=0.05, err_msg=table)


def solved(net):
    case = scopf.load_case(net, outages="none")
    study = scopf.study(case, gap=1e-8, flows=True, prices=True, workers=1)
    scopf.write_back(net, study)
    return study


@pytest.mark.parametrize("seed", range(3))
def test_the_optimum_is_pandapower_s(seed):
    net, theirs = seeded(seed), seeded(seed)
    pp.rundcopp(theirs)
    study = solved(net)
    assert net.res_cost == pytest.approx(theirs.res_cost, rel=1e-5)
    assert_same_flows(net, theirs)
    np.testing.assert_allclose(net.res_bus.lam_p, theirs.res_bus.lam_p[net.bus.index], atol=0.05)
    assert net.res_load.p_mw[20] == pytest.approx(6)
    assert [*study.dispatch_mw] == ["ext_grid[0]", "gen[9]", "gen[1]", "sgen[6]", "load[20]"]
    assert {0, 5, 7, 10, 30, 40} <= {*study.prices}


@pytest.mark.parametrize("sent_mw", [8, -8])
def test_flows_are_those_of_its_power_flow(sent_mw):
    net = seeded(3)
    pp.create_dcline(net, 40, 30, sent_mw, 5, 0.5, 1, 1, max_p_mw=10)
    pp.create_switch(net, 10, 31, "b", z_ohm=80)
    before = copy.deepcopy(net)
    solved(net)
    assert net.load.equals(before.load) and net.line.equals(before.line)
    for table, index in (("gen", 9), ("sgen", 6), ("load", 20)):
        before[table].loc[index, "p_mw"] = net[f"res_{table}"].p_mw[index]
    pp.rundcpp(before)
    assert_same_flows(net, before)
    assert net.res_ext_grid.p_mw[0] == pytest.approx(before.res_ext_grid.p_mw[0])


def test_piecewise_costs_are_pandapower_s():
    net = seeded(0)
    net.poly_cost = net.poly_cost.iloc[:0]
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 20, 10], [20, 200, 45]])
    pp.create_pwl_cost(net, 9, "gen", [[5, 30, 30], [30, 80, 50]])
    net.load.loc[20, "controllable"] = False
    theirs = copy.deepcopy(net)
    pp.rundcopp(theirs)
    solved(net)
    assert net.res_cost == pytest.approx(theirs.res_cost, rel=1e-5)


def test_tables_go_by_the_net_s_indices():
    case = scopf.load_case(seeded(0), outages="none")
    result = scopf.solve(case, pmin={"sgen[6]": 24.5}, ratings={"line[8]": 500})
    assert result.dispatch_mw[result.generator_names.index("sgen[6]")] >= 24.5


def test_faults_are_named():
    net = seeded(0)
    net.poly_cost = net.poly_cost[net.poly_cost.et != "sgen"]
    with pytest.warns(scopf.InputWarning, match=r"no cost is given for sgen\[6\], so"):
        scopf.load_case(net)
    net.line.loc[8, "max_loading_percent"] = np.nan
    with pytest.warns(scopf.InputWarning, match=r"no limit, on line\[8\]"):
        scopf.load_case(net)
    pp.create_load(net, pp.create_bus(net, 20, index=3), 1)
    with pytest.warns(scopf.InputWarning, match="load at isolated .* left out: 3"):
        scopf.load_case(net)
    net.gen.loc[9, "min_p_mw"] = 99
    with pytest.raises(scopf.InputError, match=r"mesh: gen\[9\]: min_p_mw is above"):
        scopf.load_case(net)
    pp.create_tcsc(net, 10, 30, 1, -10, 5, 140)
    with pytest.raises(scopf.InputError, match=r"tcsc\[0\]"):
        scopf.load_case(net)
    with pytest.raises(scopf.InputError, match="cannot convert"):
        scopf.load_case(pp.create_empty_network())
