"""A trained model in NumPy, and its folder. Loading it needs neither torch nor pickle."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
from safetensors import SafetensorError

from grid.arrays import Floats
from grid.atomic import atomic_path, write_text
from grid.errors import InputError
from grid.problem import TOLERANCE_MW, Problem
from grid.store import fingerprint, load_problem, require_version, save_problem

FORMAT_VERSION = 1
CARD, WEIGHTS, GRID = "model.json", "weights.safetensors", "grid.npz"

LAST_RESORT = 1e-7
"""The weight, relative to a free unit's, with which a unit on a limit helps to balance."""

# Fresh draws from the training distribution pass a sample's extremes now and then, and with a
# thousand buses one of them nearly always does. Margins are shares of the range's width.
_TOTAL_MARGIN, _BUS_MARGIN = 0.02, 0.25


@dataclass(frozen=True, eq=False)
class TrainingRange:
    """The lowest and highest loads that a model was trained on."""

    bus_mw: Floats  # (2, buses)
    total_mw: Floats  # (2,)

    @classmethod
    def of(cls, loads_mw: Floats) -> "TrainingRange":
        totals = loads_mw.sum(axis=1)
        return cls(
            np.stack([loads_mw.min(axis=0), loads_mw.max(axis=0)]),
            np.array([totals.min(), totals.max()]),
        )


@dataclass(frozen=True, eq=False)
class Predictor:
    """Maps loads to a dispatch within the units' limits. It is a seed, not a secure dispatch."""

    name: str
    problem: Problem
    layers: tuple[tuple[Floats, Floats], ...]  # weight (inputs, outputs) and bias; MW in, MW out
    balance_spread_mw: Floats | None  # (units,), for a model whose output meets the demand
    training_range: TrainingRange
    training: dict[str, Any]  # settings and history, for people and reports
    shortcut: Floats | None = None  # (buses, units), a linear path around the layers

    def predict(self, loads_mw: Floats) -> Floats:
        """The dispatch (units,) for loads (buses,), or (T, units) for (T, buses)."""
        loads = values = self._checked(loads_mw)
        for weight, bias in self.layers[:-1]:
            values = _softplus(values @ weight + bias)
        weight, bias = self.layers[-1]
        values = values @ weight + bias
        if self.shortcut is not None:
            values += loads @ self.shortcut
        case = self.problem.case
        dispatch: Floats = np.clip(values, case.pmin_mw, case.pmax_mw)
        if self.balance_spread_mw is None:
            return dispatch
        demand = loads.sum(axis=-1) + case.fixed_load_mw.sum()
        return balance(dispatch, demand, case.pmin_mw, case.pmax_mw, self.balance_spread_mw)

    def range_notice(self, loads_mw: Floats) -> str | None:
        """Words for loads (buses,) or (T, buses) outside the training range; None inside it."""
        loads, seen = np.atleast_2d(self._checked(loads_mw)), self.training_range
        totals = loads.sum(axis=1)
        total_excess = _excess(totals, seen.total_mw, _TOTAL_MARGIN)
        bus_excess = _excess(loads, seen.bus_mw, _BUS_MARGIN)
        outside = (total_excess > 0) | (bus_excess > 0).any(axis=1)
        if not outside.any():
            return None
        if (total_excess > 0).any():
            what, value, (low, high) = "total load", totals[total_excess.argmax()], seen.total_mw
        else:
            row, bus = np.unravel_index(bus_excess.argmax(), loads.shape)
            what = f"load at bus {self.problem.case.bus_ids[bus]}"
            value, (low, high) = loads[row, bus], seen.bus_mw[:, bus]
        count = f" in {outside.sum()} of {len(loads)} instances" if len(loads) > 1 else ""
        return (
            f"loads are outside the training range{count}: the {what} is {value:,.1f} MW, and the "
            f"model saw {low:,.1f} to {high:,.1f} MW. The result is checked all the same, but it "
            "may take longer and cost more"
        )

    def _checked(self, loads_mw: Floats) -> Floats:
        loads, case = np.asarray(loads_mw, dtype=float), self.problem.case
        if loads.ndim not in (1, 2) or loads.shape[-1] != case.buses:
            raise InputError(
                f"loads: this model is for {case.name} and takes one load for each of its "
                f"{case.buses} buses, but got shape {loads.shape}; are they another grid's?"
            )
        if not np.isfinite(loads).all():
            bus = case.bus_ids[np.nonzero(~np.isfinite(loads))[-1][0]]
            raise InputError(f"loads: the load at bus {bus} is not finite")
        return loads


def balance(dispatch: Floats, demand: Floats, pmin: Floats, pmax: Floats, spread: Floats) -> Floats:
    """The NumPy twin of `models.repair.balance`, which explains it."""
    missing = np.asarray(demand)[..., None] - dispatch.sum(axis=-1, keepdims=True)
    above, below = pmax - dispatch, dispatch - pmin
    room = np.minimum(np.where(missing > 0, above, below), np.abs(missing))
    weight = np.minimum(np.minimum(above, below), spread) + LAST_RESORT * spread
    order = np.argsort(room / weight, axis=-1)
    rooms, weights = (np.take_along_axis(values, order, -1) for values in (room, weight))
    rising = np.flip(np.cumsum(np.flip(weights, -1), -1), -1)
    level = ((np.abs(missing) - rooms.cumsum(-1) + rooms) / rising).max(axis=-1, keepdims=True)
    moved: Floats = dispatch + np.sign(missing) * np.minimum(level * weight, room)
    return np.clip(moved, pmin, pmax)


def save_predictor(predictor: Predictor, folder: Path) -> None:
    """Write a model folder. The card comes last, so a folder that has one is whole."""
    seen = predictor.training_range
    arrays = {"range.bus_mw": seen.bus_mw, "range.total_mw": seen.total_mw}
    for index, (weight, bias) in enumerate(predictor.layers):
        arrays |= {f"layers.{index}.weight": weight, f"layers.{index}.bias": bias}
    optional = {"balance_spread_mw": predictor.balance_spread_mw, "shortcut": predictor.shortcut}
    arrays |= {name: values for name, values in optional.items() if values is not None}
    content = safetensors.numpy.save({k: np.ascontiguousarray(v) for k, v in arrays.items()})
    with atomic_path(folder / WEIGHTS) as scratch:
        scratch.write_bytes(content)
    save_problem(predictor.problem, folder / GRID)
    card = {
        "format_version": FORMAT_VERSION,
        "name": predictor.name,
        "case": predictor.problem.case.name,
        "grid_fingerprint": fingerprint(predictor.problem),
        "weights_sha256": hashlib.sha256(content).hexdigest(),
        "layers": len(predictor.layers),
        "training": predictor.training,
    }
    write_text(folder / CARD, json.dumps(card, indent=2) + "\n")


def load_predictor(folder: Path | str) -> Predictor:
    """Read a model folder, refusing one that is damaged, mixed or from a later release."""
    folder = Path(folder)
    if not (folder / CARD).is_file():
        cause = f"it has no {CARD}" if folder.is_dir() else "there is no such folder"
        raise InputError(f"{folder}: not a model folder: {cause}; `scopf run` writes data/model")
    try:
        card = json.loads((folder / CARD).read_text(encoding="utf-8"))
        require_version(folder / CARD, int(card["format_version"]), FORMAT_VERSION)
        problem = load_problem(folder / GRID)
        if fingerprint(problem) != card["grid_fingerprint"]:
            raise InputError(f"{folder / GRID}: not the grid that this model was trained on")
        content = (folder / WEIGHTS).read_bytes()
        if hashlib.sha256(content).hexdigest() != card["weights_sha256"]:
            raise InputError(f"{folder / WEIGHTS}: truncated, damaged or another model's")
        arrays = safetensors.numpy.load(content)
        return Predictor(
            name=card["name"],
            problem=problem,
            layers=tuple(
                (arrays[f"layers.{index}.weight"], arrays[f"layers.{index}.bias"])
                for index in range(card["layers"])
            ),
            balance_spread_mw=arrays.get("balance_spread_mw"),
            training_range=TrainingRange(arrays["range.bus_mw"], arrays["range.total_mw"]),
            training=card["training"],
            shortcut=arrays.get("shortcut"),
        )
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError, SafetensorError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise InputError(f"{folder}: not a readable model folder ({cause})") from error


def _softplus(values: Floats) -> Floats:
    result: Floats = np.logaddexp(values, 0.0)
    return result


def _excess(values: Floats, bounds: Floats, margin: float) -> Floats:
    low, high = bounds
    beyond: Floats = np.maximum(low - values, values - high) - margin * (high - low)
    return beyond - TOLERANCE_MW
