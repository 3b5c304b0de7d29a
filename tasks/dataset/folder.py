"""Read a dataset folder."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from grid.arrays import Floats, Ints
from grid.errors import InputError
from grid.problem import Problem
from grid.store import fingerprint, load_problem, require_version
from tasks.dataset.shards import FORMAT_VERSION, matrix, read_parquet, shard_path

SplitName = Literal["train", "validation", "test"]


@dataclass(frozen=True, eq=False)
class Split:
    """Labelled instances, in instance order. NaN stands for a bound that is not known."""

    ids: Ints  # the dataset's instance numbers
    loads_mw: Floats  # (instances, buses)
    dispatch_mw: Floats  # (instances, units)
    signals: Floats  # (instances, generator outages): n_s
    cost: Floats
    lower_bound: Floats
    gap: Floats
    seconds: Floats

    def __len__(self) -> int:
        return len(self.ids)


@dataclass(frozen=True, eq=False)
class Dataset:
    """A dataset on disk. Only its index is in memory until a split is asked for."""

    folder: Path
    problem: Problem
    metadata: dict[str, Any]
    index: pa.Table  # a row per instance: its scalars, id, shard and split

    @property
    def fingerprint(self) -> str:
        """A digest of the grid, the labels and the split; solve times are not part of it."""
        return str(self.metadata["fingerprint"])

    @property
    def counts(self) -> dict[str, int]:
        """Instances by status."""
        return dict(self.metadata["counts"])

    @property
    def gaps(self) -> Floats:
        """The proven gap of every label that has one."""
        return np.asarray(self.index["gap"].drop_null().to_numpy(), dtype=float)

    def split(self, name: SplitName, limit: int | None = None) -> Split:
        """Load a split, or a seeded sample of at most `limit` instances of it."""
        rows = np.flatnonzero(self.index["split"].to_numpy() == name)
        if limit is not None and limit < len(rows):
            rng = np.random.default_rng(self.metadata["settings"]["dataset"]["seed"])
            rows = np.sort(rng.permutation(rows)[:limit])
        chosen = self.index.take(rows)
        ids, shards = chosen["instance"].to_numpy(), chosen["shard"].to_numpy()
        case, outages = self.problem.case, len(self.problem.gen_outages)
        loads, dispatch, signals = (
            np.empty((len(rows), width)) for width in (case.buses, case.units, outages)
        )
        for number in np.unique(shards):
            here = shards == number
            table = read_parquet(shard_path(self.folder, number))
            table = table.take(np.searchsorted(table["instance"].to_numpy(), ids[here]))
            loads[here] = matrix(table["loads_mw"], case.buses)
            dispatch[here] = matrix(table["dispatch_mw"], case.gen_table_rows)[:, case.gen_rows - 1]
            signals[here] = matrix(table["signals"], outages)
        scalars = (chosen[key].to_numpy() for key in ("cost", "lower_bound", "gap", "seconds"))
        return Split(ids, loads, dispatch, signals, *scalars)


def open_dataset(folder: Path) -> Dataset:
    path = folder / "metadata.json"
    if not path.is_file():
        raise InputError(f"{folder}: no dataset here; `scopf run dataset` makes it")
    try:
        metadata = json.loads(path.read_text(encoding="utf-8"))
        require_version(path, int(metadata["format_version"]), FORMAT_VERSION)
        grid = metadata["grid_fingerprint"]
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: the file is damaged; `scopf run dataset` rebuilds it") from error
    problem = load_problem(folder / "grid.npz")
    if fingerprint(problem) != grid:
        raise InputError(f"{folder / 'grid.npz'}: not the grid that this dataset was labelled on")
    return Dataset(folder, problem, metadata, read_parquet(folder / "index.parquet"))
