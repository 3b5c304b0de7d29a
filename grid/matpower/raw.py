"""The tables of a case file as they stand in it, before any meaning is given to them."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from grid.arrays import Bools, Floats, Ints
from grid.errors import InputError, notify

FIELDS = ("baseMVA", "bus", "gen", "branch", "gencost", "dcline")

# Fields that change an optimal power flow in MATPOWER, PowerModels or pandapower.
_NOT_MODELLED = frozenset({
    "A", "N", "if", "reserves", "softlims", "storage", "switch", "dclinecost",
    "dcbus", "dcconv", "dcbranch", "busdc", "convdc", "branchdc",
    "bus_dc", "branch_dc", "vsc", "tcsc",
})  # fmt: skip

# The columns of each table in order, under MATPOWER's names.
COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN "
    "LAM_P LAM_Q MU_VMAX MU_VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN "
    "QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX "
    "PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX",
    "gencost": "MODEL STARTUP SHUTDOWN NCOST COST",
    "dcline": "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT "
    "LOSS0 LOSS1",
}

LARGEST = 1e15
"""No quantity in a grid comes near this. Solvers take larger numbers for infinity."""


@dataclass(frozen=True, eq=False)
class RawTable:
    """One matrix of a case, able to say where in the file each row is."""

    path: Path
    name: str
    values: Floats
    lines: Ints | None = None

    def __len__(self) -> int:
        return len(self.values)

    def fault(self, row: int, cause: str) -> InputError:
        line = "" if self.lines is None else f", line {self.lines[row]}"
        return InputError(f"{self.path}{line}: {self.name} row {row + 1}: {cause}")

    def column(self, name: str, used: Bools | None = None, *, infinite: bool = False) -> Floats:
        """A whole column, whose `used` rows (default: all) must hold numbers."""
        index = COLUMNS[self.name].split().index(name)
        if index >= self.values.shape[1]:
            raise self.fault(0, f"{self.values.shape[1]} columns, but {name} is column {index + 1}")
        values = self.values[:, index]
        bad = ~(np.abs(values) <= LARGEST)
        if infinite:
            values = np.where(bad, np.copysign(np.inf, values) + values, values)
            bad = np.isnan(values)
        self.refuse(bad if used is None else bad & used, values, f"{name} is {{}}")
        return values

    def refuse(self, bad: Bools, values: Floats, cause: str) -> None:
        """Raise for the first bad row, with its value put into `cause`."""
        if bad.any():
            row = int(bad.argmax())
            raise self.fault(row, cause.format(f"{values[row]:.12g}"))


def notice_unmodelled(path: Path, fields: Iterable[str]) -> None:
    """Say which of the file's other fields would change the answer in other tools."""
    if found := sorted(_NOT_MODELLED.intersection(fields)):
        notify(f"{path}: scopf does not model these fields and ignores them: {', '.join(found)}")
