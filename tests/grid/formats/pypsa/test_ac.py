"""PyPSA's own AC power flow, at the same outputs, is the oracle."""

import numpy as np
import pytest

import scopf
from grid.cases import case_in_memory
from tests.grid.formats.flows_in_ac import nominal_flow
from tests.pypsa_networks import changed, triangle

pytestmark = pytest.mark.filterwarnings("ignore")


def meshed(model):
    """Taps on both sides, a shift, types, shunts, and generators of every kind of control."""
    n = triangle()
    n.lines[["r", "b", "g"]] = 2.0, 1e-4, 2e-6
    n.add("Bus", ["dead", "low", "far"], v_nom=110)
    n.buses["v_mag_pu_set"] = [1.03, 1.0, 1.025, 1.0, 1.0, 0.9]
    n.add("Line", "idle", bus0="north", bus1="south", x=1, b=1, s_nom=9, active=False)
    n.add("Line", "spur", bus0="low", bus1="far", type="149-AL1/24-ST1A 110.0", length=9, s_nom=90)
    taps = {"tap_ratio": [1.04, 0.97], "tap_side": [0, 1], "phase_shift": [2, 0], "model": model}
    ends = {"bus0": ["7", "south"], "bus1": ["low", "far"]}
    n.add("Transformer", ["a", "b"], **ends, **taps, x=0.1, r=0.01, g=0.001, b=-0.004, s_nom=80)
    n.add("ShuntImpedance", "bank", bus="low", b=5e-4)
    n.generators.loc["gas", "control"] = "PV"
    n.add("Generator", "off", bus="low", p_nom=9, control="PV", active=False)
    n.add("Generator", "mill", bus="far", p_nom=20, q_set=4)
    n.add("Load", "farm", bus="low", p_set=[20, 30, 40], q_set=[5, 7.5, 10])
    return n


@pytest.mark.parametrize(("model", "mva"), [("pi", 2e-3), ("t", 1e-2)])
def test_voltages_and_flows_are_those_of_its_power_flow(model, mva):
    n = meshed(model)
    case = case_in_memory(n)
    named = ["the T model of transformers 'a', 'b', taken as a pi"] * (model == "t")
    assert ([] if case.ac.left_out is None else case.ac.left_out.tolist()) == named
    outputs, volts, ends = nominal_flow(case, case.series.loads_mw[1], np.array([40.0, 80, 10]))
    n.generators.loc[["wind", "gas", "mill"], "p_set"] = outputs
    when = n.snapshots[1]
    n.remove("Bus", "dead")
    n.remove("Generator", "off")  # pypsa would have it hold its bus, though it is not active
    assert n.pf(when, x_tol=1e-9).converged.all(axis=None)
    assert n.generators_t.p.loc[when, "wind"] == pytest.approx(outputs[0], abs=mva)
    assert volts == pytest.approx(
        n.buses_t.v_mag_pu.loc[when, case.labels.bus_names], abs=mva / 500
    )
    for end, found in enumerate(ends):
        theirs = {}
        for table in (n.lines_t, n.transformers_t):
            theirs |= dict(table[f"p{end}"].loc[when] + 1j * table[f"q{end}"].loc[when])
        expected = [theirs[name] for name in case.branch_names[case.branch_rows - 1]]
        assert found == pytest.approx(expected, abs=mva)


def test_a_study_covers_the_losses():
    case = scopf.load_case(meshed("pi"), outages="none", gamma=0.5)
    results = scopf.study(case, ac=True, workers=1).results
    assert set(results.status) == {"secure"} and (results.ac_losses_mw > 0).all()


def test_what_the_ac_model_lacks_is_named():
    n = changed("loads", "town", q_set=10)
    n.buses_t.v_mag_pu_set["north"] = [1, 1.01, 1.02]
    n.generators_t.q_set["gas"] = [1.0, 2.0, 3.0]
    n.add("StorageUnit", "battery", bus="south", p_nom=5, q_set=1)
    n.add("ShuntImpedance", "heater", bus="south", g=1e-5)
    n.add("Transformer", "ideal", bus0="north", bus1="7", tap_ratio=1.1, s_nom=9)
    n.add("Bus", "isle")
    n.add("Link", "cable", bus0="south", bus1="isle", p_nom=5)
    assert case_in_memory(n).ac.left_out.tolist() == [
        "changes of the loads' q_set that do not follow p_set, at buses 'south'",
        "changes of v_mag_pu_set at generators 'wind'",
        "changes of the q_set of generators 'gas'",
        "the q_set of storage_units 'battery'",
        "the g of shunt_impedances 'heater'",
        "the slack of islands with no generator, at buses 'isle'",
        "the tap of transformers 'ideal', with no impedance",
    ]


def test_a_slack_takes_the_first_generator_s_place():
    assert case_in_memory(triangle()).ac.regulated_bus.tolist() == [0, -1]
    network = changed("generators", "gas", control="Slack")
    assert case_in_memory(network).ac.regulated_bus.tolist() == [-1, 2]


@pytest.mark.parametrize(
    ("kind", "name", "values", "cause"),
    [
        ("buses", "7", {"carrier": "DC"}, "has no AC data"),
        ("loads", "town", {"q_set": np.nan}, "bus 9 .*has no Qd"),
    ],
)
def test_only_ac_refuses_what_it_cannot_use(kind, name, values, cause):
    case = scopf.load_case(changed(kind, name, **values), outages="none")
    with pytest.raises(scopf.InputError, match=cause):
        scopf.study(case, ac=True, workers=1)
