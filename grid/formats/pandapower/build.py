"""From a pandapower net to a grid, by way of MATPOWER's tables."""

from pathlib import Path
from typing import Any

import numpy as np

from grid.case import Grid
from grid.errors import InputError
from grid.formats.matpower import build
from grid.formats.matpower.raw import COLUMNS, RawCase, RawTable
from grid.formats.pandapower.ac import with_ac
from grid.formats.pandapower.network import converted, notice_left_out
from grid.formats.pandapower.units import gen_table, gencost_table
from grid.support.arrays import Floats


def build_case(name: str, net: Any) -> Grid:
    """Buses keep their indices, and units and branches are named as `gen[3]` and `line[7]`."""
    found = converted(name, net)
    notice_left_out(name, net)
    arrays = {
        "baseMVA": np.array([[found.base_mva]]),
        "bus": found.bus,
        "branch": found.branch,
        "gen": gen_table(name, found.units, found.numbers, found.base_mva),
        "gencost": gencost_table(name, net, found.units),
        "dcline": _dcline_table(name, net, found.numbers),
    }
    own = net.bus["name"].dropna().to_dict()
    labels = {
        "gen_name": [[unit.name] for unit in found.units],
        "branch_name": [[branch] for branch in found.branch_names],
        "bus_name": [[str(own.get(number, ""))] for number in found.bus[:, 0].tolist()],
    }
    place = Path(name)
    tables = {key: RawTable(place, key, a) for key, a in arrays.items() if a is not None}
    return with_ac(build.build_case(place, name, RawCase(tables, labels)), net, found)


def _dcline_table(name: str, net: Any, numbers: dict[int, int]) -> Floats:
    """A line runs the way of its `p_mw`, which is measured at the end that sends."""
    columns = COLUMNS["dcline"].split()
    table = np.zeros((len(net.dcline), len(columns)))
    for row, line in zip(table, net.dcline.itertuples(), strict=True):
        if not {line.from_bus, line.to_bus} <= numbers.keys():
            raise InputError(f"{name}: dcline[{line.Index}]: one of its buses is not in the net")
        kept, most = 1 - line.loss_percent / 100, np.nan_to_num(line.max_p_mw, nan=np.inf)
        cells = {"PF": line.p_mw, "PMAX": most, "LOSS0": line.loss_mw}
        if line.p_mw < 0 and kept > 0:
            arrives = kept * line.p_mw + line.loss_mw
            cells = {
                "PF": arrives,
                "PMIN": line.loss_mw - kept * most,
                "LOSS0": line.loss_mw / kept,
            }
        cells |= {"F_BUS": numbers[line.from_bus], "T_BUS": numbers[line.to_bus]}
        cells |= {"BR_STATUS": line.in_service, "LOSS1": 1 - kept}
        cells |= {"VF": line.vm_from_pu, "VT": line.vm_to_pu}
        row[[columns.index(column) for column in cells]] = list(cells.values())
    return table
