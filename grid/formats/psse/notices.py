"""Name the records that bear on a result and are not modelled, or not as PSS/E has them."""

import numpy as np

from grid.errors import notify
from grid.formats.psse.branches import Branches
from grid.formats.psse.buses import LOAD_BUS, Buses, repeats
from grid.formats.psse.injections import Units
from grid.formats.psse.records import Records, Section
from grid.support.arrays import Bools, Texts
from grid.support.wording import listing, quoted


def notice_unmodelled(records: Records) -> None:
    networks, facts, devices, machines, grouped, areas = (
        records[name] for name in ("ntermdc", "facts", "gne", "indmach", "msline", "area")
    )
    what = "multi-terminal DC lines are left out, with the power that they carry"
    _name(networks, networks.whole("MDC", 0) != 0, "NAME", what)
    series = (facts.whole("MODE", 1) != 0) & (facts.whole("JBUS", 0) != 0)
    _name(facts, series, "NAME", "series FACTS devices are left out, and so carry no power")
    _name(devices, np.ones(len(devices), dtype=bool), "NAME", "GNE devices are left out")
    what = "induction machines count as loads of PSET, without losses; at buses"
    _name(machines, machines.in_service(), "IBUS", what)
    what = "each section of a multi-section line is a branch with an outage of its own; from buses"
    _name(grouped, np.ones(len(grouped), dtype=bool), "IBUS", what)
    what = "areas' scheduled interchange is not enforced (--interfaces can limit it)"
    _name(areas, areas.numbers("PDES", 0.0) != 0, "IAREA", what)


def left_out_of_ac(records: Records) -> Texts | None:
    """Equipment in service whose reactive power is not kept. The DC model does not miss it."""
    facts, links, machines = (records[name] for name in ("facts", "vscdc", "indmach"))
    units = records["generator"]
    astray = ~np.isin(units.whole("IREG", 0), [0, *records["bus"].whole("IBUS")])
    kinds = (
        ("FACTS device", facts, facts.whole("MODE", 1) != 0, "NAME"),
        ("VSC DC line", links, links.whole("MDC", 1) != 0, "NAME"),
        ("induction machine at bus", machines, machines.in_service(), "IBUS"),
        ("the unknown IREG of the generator at bus", units, astray & units.in_service(), "IBUS"),
    )
    found = [f"{kind} {name}" for kind, *where in kinds for name in _names(*where)]
    return np.array(found) if found else None


def notice_doubts(records: Records, buses: Buses, units: Units, branches: Branches) -> None:
    """What PSS/E would drop, and other tools keep. So does this one."""
    generators, loads = records["generator"], records["load"]
    what = "generators at load (type 1) buses are taken as in service, unlike in PSS/E; at buses"
    _name(generators, units.on & (buses.kind[units.bus] == LOAD_BUS), "IBUS", what)
    for section, label in ((generators, "MACHID"), (loads, "LOADID")):
        pairs = zip(section.whole("IBUS").tolist(), section.texts(label, "1"), strict=True)
        keys = np.array([f"{bus} {text.upper()}" for bus, text in pairs], dtype=str)
        what = f"{section.name}s repeat an earlier one's bus and id, and all are kept; at buses"
        _name(section, repeats(keys), "IBUS", what)
    rows = zip(np.sort(branches.numbers).tolist(), branches.circuits, strict=True)
    keys = np.array(
        [f"{low}-{high} {quoted(text.upper())}" for (low, high), text in rows], dtype=str
    )
    if len(twice := keys[repeats(keys)]):
        notify(
            f"{loads.path}: branches repeat an earlier one's buses and circuit, and all are kept: "
            f"{listing(twice)}"
        )


def _name(section: Section, chosen: Bools, field: str, what: str) -> None:
    if chosen.any():
        notify(f"{section.path}: {what}: {listing(_names(section, chosen, field))}")


def _names(section: Section, chosen: Bools, field: str) -> list[str]:
    texts = section.texts(field).tolist()
    return [
        f"{texts[row] if texts[row].isdecimal() else quoted(texts[row])} ({section.place(row)})"
        for row in np.flatnonzero(chosen).tolist()
    ]
