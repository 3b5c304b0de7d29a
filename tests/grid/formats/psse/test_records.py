"""What each kind of record means, with values worked out by hand."""

import numpy as np
import pytest

from grid.errors import InputError, InputWarning
from tests.grid.formats.psse.small import plus, raw_text, read_raw

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*(DC lines run at|open switches part)")


def substation(coupler=1, feeder=1, load_node=1):
    """Bus 3 has a busbar for each line. A feeder joins the load to the second."""
    return (
        f"7,'Town'\n1,'A',3\n2,'B',3\n3,'L',3,{load_node}\n0\n"
        f"1,2,'1','Coupler',2,{coupler}\n2,3,'1','Feeder',2,{feeder}\n0\n"
        "3,1,'B',1,'1'\n3,2,'B',2,'1 '\n3,3,'L','1'\n0"
    )


THREE_WINDINGS = "1,2,3,'T',,,,,,,'Bank',{status}{rest}\n0,0.3,,0,0.5,,0,0.4\n{first}\n\n"
UNMODELLED = {
    "ntermdc": "'Ring',2,1,1,1\n1,2\n3,2\n1,1\n0,1\n'Idle',0,0,0,0",
    "msline": "1,3,'&1',1,2",
    "facts": "'Statcom',1,0,1\n'Series',1,2,1\n'Off',1,2,0",
    "gne": "'Own','model',2,1,2,11,1,0\n0,1,1\n0,0,0,0,0,0,0,0,0,0\n0\n0",
    "indmach": "3,'M',1,,,,,,,,,,2,4.5\n3,'N',0,,,,,,,,,,2,9",
    "area": "1,0,50,10,'North'\n2,0,0,10,'South'",
}
EVERYTHING = raw_text(
    35,
    **UNMODELLED,
    fixshunt="3,,1,2,10",
    sysswd="1,2,'S',0",
    transformer=THREE_WINDINGS.format(status=1, rest="", first="1,,5" + "," * 13 + "3,,,9,-9,,,,1"),
    twotermdc="'A',1,5,10,200\n1,1,20,10,0,5\n3,1,20,15,0,5",
    vscdc="'V',1,1\n2,1,1,100,1,50,1\n3,2,1,20",
    impcor="1, -10,2,0, 10,3,0.1\n0,0,0",
    swshunt="3,'1',1,0,1,,,,,,,20",
    sub=substation(coupler=0),
)


def test_fields_that_are_left_out_have_psses_defaults(tmp_path):
    case = read_raw(tmp_path)
    assert (case.pmin_mw.tolist(), case.pmax_mw.tolist()) == ([-9999] * 2, [9999] * 2)
    assert (case.gen_output_mw.tolist(), case.has_costs) == ([90, 60], False)
    assert np.isinf(case.ratings_mw).all()
    assert {*case.labels.circuits, *case.labels.gen_ids, *case.labels.load_ids} == {"1"}
    assert (case.bus_areas.tolist(), case.ac.voltage_range_pu[0].tolist()) == ([1] * 3, [0.9, 1.1])
    assert (case.branch_names, case.shift_range_deg, case.whole) == (None, None, None)


def test_a_load_is_its_parts_less_its_generation(tmp_path):
    loads = "3,A,1,,,100,20,10,4,5,-3,,,,30,6,1\n3,B,1,,,7,,,,,,,,,30,6,0\n3,C,0,,,50,9,9"
    case = read_raw(tmp_path, version=34, load=loads)
    assert (case.load_mw[2], case.ac.load_mvar[2]) == (92, 21)
    assert (case.ac.current_load[2].tolist(), case.ac.admittance_load[2].tolist()) == (
        [10, 4],
        [5, 3],
    )
    assert case.labels.loads_mw.tolist() == [85, 7, 0]


def test_shunts_in_service_add_up(tmp_path):
    switched = "3,1,0,1,,,,,,-25\n2,1,0,0,,,,,,40"
    case = read_raw(tmp_path, fixshunt="3,A,1,2,10\n3,B,0,9,9", swshunt=switched)
    assert (case.fixed_load_mw.tolist(), case.ac.shunt_mvar.tolist()) == ([0, 0, 2], [0, 0, -15])
    old = read_raw(tmp_path, version=29, bus="1,,,3\n2,,,2\n3,,,1,2,10", swshunt="3,1,,,,,-25")
    assert (old.fixed_load_mw.tolist(), old.ac.shunt_mvar.tolist()) == ([0, 0, 2], [0, 0, -15])


def test_units_hold_a_voltage_unless_their_power_factor_is_fixed(tmp_path):
    renewable = "," * 22
    units = f"1,A,90,,,,1.02,3\n2,B,40,{renewable},2,0.8\n2,C,40,{renewable},3,-0.8"
    ac = read_raw(tmp_path, generator=units).ac
    assert ac.regulated_bus.tolist() == [2, 1, -1]
    assert [*ac.gen_range_mvar[1], ac.gen_mvar[2]] == pytest.approx([-30, 30, -30])


def test_branches_are_lines_then_switches_then_transformers(tmp_path):
    case = read_raw(
        tmp_path,
        version=35,
        **plus(acline="1,2,'@1',,0"),
        sysswd="2,3,'S',,70,80,90" + "," * 10 + "2,,,,'Breaker'\n1,3,'S'" + "," * 14 + "0",
        transformer=THREE_WINDINGS.format(status=3, rest="", first="") + "\n3,1,0,'U'\n0,0.2\n\n",
    )
    labels = case.labels
    assert case.branch_rows.tolist() == [1, 2, 3, 4, 5, 7, 8, 10]
    assert case.whole.reactance[3:] == pytest.approx([0, 1e-4, 1e-4, 0.1, 0.2, 0.3, 0.2])
    assert (case.ratings_mw[4].tolist(), case.branch_names[4]) == ([70, 80, 90], "Breaker")
    assert labels.branch_buses[6:].tolist() == [[1, 11], [2, 11], [3, 11], [3, 1]]
    assert labels.winding_buses[8:].tolist() == [[1, 2, 3], [0, 0, 0]]
    assert (labels.switches.nonzero()[0].tolist(), labels.transformers.sum()) == ([3, 4, 5], 4)
    assert labels.bus_names[labels.star_buses].tolist() == ["star 1-2-3 T"]


def test_a_leg_that_cancels_has_no_reactance_at_all(tmp_path):
    case = read_raw(
        tmp_path, transformer="1,2,3\n0,0.1,,0,0.3,,0,0.2\n\n\n".replace("3\n", "3,T\n", 1)
    )
    assert case.reactance[3] == 0


def test_only_a_winding_that_shifts_has_a_range(tmp_path):
    controls = ("3,,30,-20", "-5,,10,0", "1,,1.1,0.9", "3", "3,,-5,5")
    records = [f"1,2,0,T{n}\n0,0.1\n1,,4,,,,{control}\n1" for n, control in enumerate(controls)]
    case = read_raw(tmp_path, transformer="\n".join(records))
    assert case.shift_range_deg[3:5].tolist() == [[-20, 30], [0, 10]]
    assert np.isnan(np.delete(case.shift_range_deg, [3, 4], axis=0)).all()


@pytest.mark.parametrize(
    ("winding", "table", "factor"),
    [
        ("1.05,,0,,,,1", "0.9,0.8, 1.1,1.2", 1.1),
        ("1.2,,0,,,,1", "0.9,0.8, 1.1,1.2, 0,0, 9,9", 1.2),
        ("1,,15,,,,0", "-30,2, 0,1, 30,2", 1.5),
        ("1,,0.75,,,,-3", "0.5,1, 1.5,3", 1.5),
    ],
)
def test_impedance_is_corrected_by_ratio_or_angle(tmp_path, winding, table, factor):
    transformer = f"1,2,0,T\n0.01,0.1\n{winding},,,,,,,4\n1"
    case = read_raw(tmp_path, transformer=transformer, impcor=f"3,0,9,5,9\n4,{table}")
    assert (case.resistance[3], case.reactance[3]) == pytest.approx((0.01 * factor, 0.1 * factor))


@pytest.mark.parametrize("end", ["", "\n0,0,0"])
def test_later_correction_tables_are_complex_and_run_on(tmp_path, end):
    transformer = "1,2,0,T\n0,0.1\n1,,15" + "," * 21 + "4\n1"
    tables = f"4, -10,1,0, 0,1,0\n10,1,0, 20,2,-0.5{end}\n5, 0,9,0, 1,9,0{end}"
    case = read_raw(tmp_path, version=35, transformer=transformer, impcor=tables)
    assert (case.resistance[3], case.reactance[3]) == pytest.approx((0.025, 0.15))


@pytest.mark.parametrize(("code", "legs"), [(0, [0.2, 0.2, 0.3]), (1, [0.25, 0.35, 0.15])])
def test_three_windings_are_corrected_by_leg_or_by_pair(tmp_path, code, legs):
    bank = THREE_WINDINGS.format(status=1, rest="," * 10 + str(code), first="," * 23 + "1")
    case = read_raw(tmp_path, version=35, transformer=bank, impcor="1, 0.9,2,0, 1.1,2,0")
    assert case.reactance[3:] == pytest.approx(legs)


@pytest.mark.parametrize(
    ("setting", "sent", "delivered"),
    [
        ("1,10,102.5,200", 102.5, 100),
        ("1,10,-100,200", 102.5, 100),
        ("2,10,500,200", 102.5, 100),
        ("1,10,100,200,,10", 100, 97.5),
    ],
)
def test_a_dc_line_loses_what_its_resistance_does(tmp_path, setting, sent, delivered):
    lines = f"'Idle',0,1,9,0\n1\n2\n'A',{setting}\n1,1,,30\n3,1,,0,,10"
    case = read_raw(tmp_path, twotermdc=lines)
    assert case.fixed_load_mw == pytest.approx([sent, 0, -delivered])
    assert [*case.dc_lines.rows, *case.dc_lines.max_mw] == pytest.approx([2, sent])
    assert case.ac.converter_mvar[0] == pytest.approx(sent / 3**0.5)
    assert case.ac.converter_mvar[2] == pytest.approx(22, abs=0.3)


@pytest.mark.parametrize(("given", "loads"), [(50, [51.5, 0, -50]), (-50, [-48.5, 0, 50])])
@pytest.mark.parametrize("order", [1, -1])
def test_a_vsc_gives_its_bus_the_power_that_it_sets(tmp_path, given, loads, order):
    converters = ["1,1,1,100,1,100,1,0,80", f"3,2,1,{given},1,0,0,400"][::order]
    case = read_raw(
        tmp_path, vscdc="\n".join(["'V',1,2", *converters, "'W',1,2\n1,0,1,0\n3,2,1,9"])
    )
    assert case.fixed_load_mw == pytest.approx(loads)
    assert (case.dc_lines.min_mw.tolist(), case.dc_lines.max_mw.tolist()) == ([-80], [80])


def test_closed_switches_leave_a_bus_whole(tmp_path):
    assert read_raw(tmp_path, version=35, sub=substation()).bus_ids.tolist() == [1, 2, 3]


def test_an_open_coupler_divides_a_bus(tmp_path):
    with pytest.warns(
        InputWarning, match="open switches part new buses from the file's: 21 from 3"
    ):
        case = read_raw(tmp_path, version=35, sub=substation(coupler=0))
    assert (case.bus_ids[case.to_bus].tolist(), case.load_mw.tolist()) == (
        [2, 21, 3],
        [0, 0, 150, 0],
    )
    assert case.labels.branch_buses[1].tolist() == [1, 3]


@pytest.mark.parametrize("change", [{"feeder": 0}, {"load_node": 0}])
def test_a_load_behind_an_open_switch_is_left_out(tmp_path, change):
    with pytest.warns(InputWarning) as notices:
        case = read_raw(tmp_path, version=35, sub=substation(**change))
    assert "the load at isolated (type 4) buses is left out: 21" in str(notices[1].message)
    assert case.load_mw.tolist() == [0, 0, 0]


def test_a_switch_between_two_buses_is_a_branch(tmp_path):
    case = read_raw(tmp_path, version=35, sub="1\n1,,1\n2,,2\n0\n1,2,'K',,2,1,1,0.002,60\n0\n0")
    assert (case.labels.circuits[3], case.reactance[3], case.ratings_mw[3, 0]) == ("K", 0.002, 60)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("'B',1,'1'", "'B',1,'9'", "EQID is '9', but the bus has no such equipment"),
        ("'B',1,'1'", "'X','1'", "TYPE is 'X', which is unknown"),
        ("3,1,'B'", "2,1,'B'", "IBUS is 2, not its node's bus"),
        ("2,3,'1'", "2,8,'1'", "JNODE is 8, which is no node"),
        ("2,'B',3", "1,'B',3", "INODE is 1, which an earlier node"),
    ],
)
def test_a_substation_must_fit_the_grid(tmp_path, old, new, message):
    with pytest.raises(InputError, match=rf"line \d+: substation .*{message}"):
        read_raw(tmp_path, version=35, sub=substation(coupler=0).replace(old, new))


def test_what_is_not_modelled_is_named(tmp_path):
    with pytest.warns(InputWarning) as notices:
        case = read_raw(
            tmp_path,
            **UNMODELLED,
            **plus(generator="3\n1", load="3", acline="2,1,,,0.2"),
            transformer="1,2,0,T\n0,0.1\n" + "," * 13 + "6\n1",
        )
    told = [str(notice.message).split(": ", 1)[1] for notice in notices]
    assert [(" ".join(text.split()[:2]), text.split(": ")[-1]) for text in told] == [
        ("transformers name", "tables 6"),
        ("multi-terminal DC", "'Ring' (line 33)"),
        ("series FACTS", "'Series' (line 46)"),
        ("GNE devices", "'Own' (line 50)"),
        ("induction machines", "3 (line 56)"),
        ("each section", "1 (line 40)"),
        ("areas' scheduled", "1 (line 27)"),
        ("generators at", "3 (line 14)"),
        ("generators repeat", "1 (line 15)"),
        ("loads repeat", "3 (line 9)"),
        ("branches repeat", "1-2 '1'"),
    ]
    assert case.load_mw[2] == 154.5
    assert case.ac.left_out[0] == "FACTS device 'Statcom' (line 45)"


def test_a_regulated_bus_that_the_file_lacks_is_named(tmp_path):
    ac = read_raw(tmp_path, generator="1,,90,,,,,9\n2,,60,,,,,3").ac
    assert ac.regulated_bus.tolist() == [0, 2]
    assert ac.left_out.tolist() == ["the unknown IREG of the generator at bus 1 (line 11)"]
