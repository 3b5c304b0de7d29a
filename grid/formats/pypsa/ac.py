"""What PyPSA's own AC power flow reads beyond the DC model."""

from typing import Any

import numpy as np

from grid.case import Grid
from grid.conditions import ROUNDING_MW
from grid.formats.pypsa.branches import BASE_MVA, islands
from grid.formats.pypsa.components import Components, at_snapshot, varies
from grid.parts.ac_data import AcData
from grid.support.arrays import Bools, Floats, Ints, totals

_HOLDING = ("PV", "Slack")


def read_ac(
    source: str, network: Any, bare: Any, case: Grid, live: Bools, peak: int
) -> AcData | None:
    """At the snapshot that `case` stands for. `bare` has the impedances; `live` the case's buses.

    None with a DC bus, as the AC model has no grid that resistance alone divides.
    """
    buses, gens, storage, loads, shunts = (
        Components(source, network, kind)
        for kind in ("buses", "generators", "storage_units", "loads", "shunt_impedances")
    )
    if (np.array(buses.texts("carrier")) == "DC")[live].any():
        return None
    lines, transformers = (Components(source, bare, kind) for kind in ("lines", "transformers"))
    setpoints, fixed = buses.series("v_mag_pu_set", blank=True), gens.series("q_set", blank=True)
    gen_bus, shunt_bus = gens.buses("bus", buses), shunts.buses("bus", buses)
    island = islands(np.array([case.from_bus, case.to_bus]), case.buses)
    at = case.gen_bus[: case.generators]
    holds = _holding(np.array(gens.texts("control")), island[at])
    load_mvar = loads.drawn_at_buses("q_set", buses, blank=True)[:, live]
    siemens = totals(shunt_bus, shunts.fixed("b", blank=True), len(buses))

    unscaled, unheld = np.zeros((2, len(buses)), dtype=bool)
    unscaled[live], unheld[live] = _unscaled(case, load_mvar, peak), ~np.isin(island, island[at])
    left_out = [
        what.format(table.among(chosen))
        for table, chosen, what in (
            (buses, unscaled, "changes of the loads' q_set that do not follow p_set, at {}"),
            (gens, holds & varies(setpoints)[gen_bus], "changes of v_mag_pu_set at {}"),
            (gens, ~holds & varies(fixed), "changes of the q_set of {}"),
            (storage, storage.series("q_set", blank=True) != 0, "the q_set of {}"),
            (shunts, shunts.fixed("g") != 0, "the g of {}"),
            (buses, unheld, "the slack of islands with no generator, at {}"),
            (transformers, _is_t_model(transformers), "the T model of {}, taken as a pi"),
            (transformers, _is_tapped_tie(transformers), "the tap of {}, with no impedance"),
        )
        if chosen.any()
    ]
    return AcData(
        load_mvar=at_snapshot(load_mvar, peak),
        shunt_mw=np.zeros(case.buses),
        shunt_mvar=(siemens * buses.fixed("v_nom") ** 2)[live],
        voltage_pu=at_snapshot(setpoints, peak)[live],
        angle_deg=np.zeros(case.buses),
        voltage_range_pu=np.column_stack(
            [buses.fixed(f"v_mag_pu_{end}", blank=True)[live] for end in ("min", "max")]
        ),
        gen_mvar=gens.by_row(at_snapshot(fixed, peak)),
        gen_range_mvar=np.tile([-np.inf, np.inf], (case.gen_table_rows, 1)),  # PyPSA has none
        gen_voltage_pu=gens.by_row(at_snapshot(setpoints, peak)[gen_bus]),
        regulated_bus=gens.by_row(np.where(holds, at, -1), -1),
        charging=np.zeros(case.branch_table_rows),
        end_shunts=np.vstack([_end_shunts(lines), _end_shunts(transformers)]),
        left_out=np.array(left_out) if left_out else None,
    )


def _holding(control: np.ndarray, island: Ints) -> Bools:
    """PyPSA makes an island's first generator its slack, unless it has one."""
    holds = np.isin(control, _HOLDING)
    having, first = np.unique(island, return_index=True)
    holds[first[~np.isin(having, island[control == "Slack"])]] = True
    return holds


def _unscaled(case: Grid, load_mvar: Floats, peak: int) -> Bools:
    """The buses whose Mvar are not what the AC model's rule, that Qd scales with Pd, makes them."""
    if not load_mvar.any():
        return np.zeros(case.buses, dtype=bool)
    assert case.series is not None
    loads_mw, usual = case.series.loads_mw, case.load_mw
    scale = np.ones(loads_mw.shape)
    np.divide(loads_mw.sum(axis=1, keepdims=True), usual.sum(), out=scale, where=usual.sum() != 0)
    np.divide(loads_mw, usual, out=scale, where=usual != 0)
    error = np.abs(scale * at_snapshot(load_mvar, peak) - load_mvar)
    differs: Bools = error.max(axis=0) > ROUNDING_MW
    return differs


def _is_t_model(transformers: Components) -> Bools:
    """Its series impedance z differs from a pi's by the share z y / 4, for a magnetising y."""
    magnetised = np.any([transformers.fixed(part, blank=True) != 0 for part in "gb"], axis=0)
    chosen: Bools = magnetised & (np.array(transformers.texts("model"), dtype=str) == "t")
    return chosen


def _is_tapped_tie(transformers: Components) -> Bools:
    tie = (transformers.fixed("x_pu_eff") == 0) & (transformers.fixed("r_pu_eff") == 0)
    chosen: Bools = tie & (transformers.fixed("tap_ratio") != 1)
    return chosen


@np.errstate(all="ignore")
def _end_shunts(table: Components) -> Floats:
    """(rows, 4). The grid has the tap in the impedance. The rest of it is a shunt at each end."""

    def per_unit(real: str, imaginary: str) -> Any:
        return table.fixed(real, blank=True) + 1j * table.fixed(imaginary, blank=True)

    shunt = per_unit("g_pu", "b_pu") / BASE_MVA / 2
    ends = np.array([shunt, shunt])
    if table.kind == "transformers":
        tap, impedance = table.fixed("tap_ratio"), BASE_MVA * per_unit("r_pu_eff", "x_pu_eff")
        series = np.where(impedance == 0, 0.0, 1 / impedance)
        ratio = np.where(table.fixed("tap_side", blank=True) == [[0], [1]], tap, 1.0)
        ends = (series * tap + shunt) / ratio**2 - series
    parts: Floats = table.by_row(
        np.column_stack([f(end) for end in ends for f in (np.real, np.imag)])
    )
    return parts
