"""pandapower's own AC power flow, at the same outputs, is the oracle."""

import numpy as np
import pytest

import scopf
from grid.cases import case_in_memory
from tests.grid.formats.flows_in_ac import nominal_flow
from tests.grid.formats.pandapower.test_nets import pp, seeded

pytestmark = pytest.mark.filterwarnings("ignore")

ENDS = {"line": ("from", "to"), "impedance": ("from", "to"), "trafo": ("hv", "lv")}


def reactive(seed):
    """Iron losses, loads that vary with the voltage, and an sgen at a bus that a gen holds."""
    net = seeded(seed)
    net.load["q_mvar"] = 0.2 * net.load.p_mw
    parts = ["const_z_p_percent", "const_i_p_percent", "const_z_q_percent", "const_i_q_percent"]
    net.load.loc[net.load.bus == 0, parts] = 30.0, 20.0, 10.0, 60.0
    net.line["g_us_per_km"] = 0.5
    net.ext_grid["vm_pu"], net.gen["vm_pu"] = 1.03, [1.02, 1.025]
    net.gen.loc[1, ["min_q_mvar", "max_q_mvar"]] = -1.0, 1.0
    limits = {"min_p_mw": 0, "max_p_mw": 9, "min_q_mvar": -9, "max_q_mvar": 9}
    pp.create_sgen(net, 10, 2, q_mvar=4, scaling=0.5, controllable=True, **limits)
    pp.create_impedance(net, 40, 30, 0.02, 0.2, 100, gf_pu=0.001, bf_pu=0.01, gt_pu=0, bt_pu=0.03)
    pp.create_ward(net, 5, 1, 1, 0.5, -2)
    return net


@pytest.mark.parametrize("seed", range(2))
def test_voltages_and_flows_are_those_of_its_power_flow(seed):
    net = reactive(seed)
    case = case_in_memory(net)
    assert case.ac.left_out is None
    outputs, volts, ends = nominal_flow(case, case.load_mw, np.array([40.0, 40, 4, 10, 3, -2]))
    for name, output in zip(case.gen_names[1:], outputs[1:], strict=True):
        table, index = name[:-1].split("[")
        net[table].loc[int(index), "p_mw"] = abs(output) / net[table].scaling[int(index)]
    pp.runpp(net, enforce_q_lims=True, numba=False)
    assert net.res_gen.q_mvar[1] == pytest.approx(1)
    assert net.res_ext_grid.p_mw[0] == pytest.approx(outputs[0], abs=1e-3)
    own = np.isin(case.bus_ids, net.bus.index)
    assert volts[own] == pytest.approx(net.res_bus.vm_pu[case.bus_ids[own]].values, abs=2e-6)
    for name, found in zip(case.branch_names[case.branch_rows - 1], ends.T, strict=True):
        table, index, winding = name.replace("]", "[").split("[")
        result = net[f"res_{table}"].loc[int(index)]
        sides = ENDS.get(table, [winding[1:]])
        expected = [result[f"p_{side}_mw"] + 1j * result[f"q_{side}_mvar"] for side in sides]
        found = found[[int(winding != ".hv")]] if winding else found
        assert found == pytest.approx(expected, abs=1e-3), name


def test_what_the_ac_model_lacks_is_named():
    net = seeded(0)
    pp.create_svc(net, 10, 1, -10, 1.0, 140)
    pp.create_xward(net, 5, 1, 1, 0, 0, 1, 10, 1.0)
    pp.create_dcline(net, 40, 30, 5, 1, 0, 1, 1)
    pp.create_dcline(net, 40, 30, 5, 1, 0, 1, 1, in_service=False)
    pp.create_impedance(net, 40, 30, 0.02, 0.2, 100, xtf_pu=0.3)
    net.gen.loc[9, "reactive_capability_curve"] = True
    net.load.loc[20, "const_z_p_percent"] = 50
    assert case_in_memory(net).ac.left_out.tolist() == [
        *("svc[0]", "the voltage control of xward[0]", "the voltage control of dcline[0]"),
        *("the asymmetry of impedance[0]", "the capability curve of gen[9]"),
        "the voltage dependence of load[20]",
    ]
    with pytest.warns(scopf.InputWarning, match=r"the AC power flow leaves out svc\[0\]"):
        scopf.solve(scopf.load_case(net, outages="none"), ac=True)
