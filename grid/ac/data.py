"""Whether a case has what an AC power flow needs."""

from collections.abc import Callable

import numpy as np

from grid.case import Grid
from grid.errors import InputError
from grid.parts.ac_data import AcData
from grid.support.arrays import Bools

SETPOINTS_PU = (0.5, 1.5)
"""A Vg outside these is a blank, or is in kV."""


def usable_ac(case: Grid) -> AcData:
    """The case's AC data, or a refusal that says what is wrong with it."""
    if (ac := case.ac) is None:
        raise InputError(
            f"{case.name} has no AC data (reactive loads and limits, voltages, line charging), so "
            "--ac cannot be used; a PyPSA network with DC buses has none, and a model has it "
            "only if its dataset was made with it"
        )

    def refuse(wrong: Bools, name: Callable[[int], str], cause: str) -> None:
        if wrong.any():
            raise InputError(
                f"{case.name}: --ac cannot be used, as {name(int(wrong.argmax()))} {cause}"
            )

    def bus_name(bus: int) -> str:
        return f"bus {case.bus_ids[bus]}"

    units, branches = case.gen_rows[: case.generators] - 1, case.branch_rows - 1
    holds, (low, high) = ac.regulated_bus[units] >= 0, ac.gen_range_mvar[units].T
    setpoint, (least, most) = ac.gen_voltage_pu[units], SETPOINTS_PU
    refuse(~np.isfinite(ac.load_mvar), bus_name, "has no Qd")
    refuse(~np.isfinite(ac.shunt_mvar + ac.shunt_mw), bus_name, "has no number for its shunt")
    impedance = case.resistance + ac.charging[branches]
    refuse(~np.isfinite(impedance), case.branch_name, "has no number for its R or its charging")
    refuse(holds & ~(low <= high), case.unit_name, "has no range from Qmin up to Qmax")
    usual = (least <= setpoint) & (setpoint <= most)
    refuse(holds & ~usual, case.unit_name, f"has no Vg between {least} and {most} per unit")
    refuse(~holds & ~np.isfinite(ac.gen_mvar[units]), case.unit_name, "has no Qg")
    if not (holds & (high > low)).any():
        raise InputError(
            f"{case.name}: --ac cannot be used, as no generator can hold a voltage: each is at a "
            "load bus, or has no range from Qmin to Qmax"
        )
    return ac
