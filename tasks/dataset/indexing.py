"""Turn finished shards into a dataset: its index, splits and metadata."""

import hashlib
import json
from collections import Counter
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from grid.arrays import Bools, Ints
from grid.atomic import write_text
from grid.problem import Problem
from grid.store import fingerprint
from solvers.result import Status
from solvers.solver import Solver
from tasks.dataset.folder import SplitName
from tasks.dataset.planning import Plan, why_infeasible
from tasks.dataset.settings import DatasetSettings
from tasks.dataset.shards import FORMAT_VERSION, SCALARS, read_parquet, write_parquet
from tasks.errors import StageError
from tasks.project.params import Params
from tasks.project.workspace import digest

SPLITS: tuple[SplitName, ...] = get_args(SplitName)


def assign_splits(usable: Bools, settings: DatasetSettings, order: Ints | None = None) -> NDArray:
    """Each instance's split, or `none`. Splits follow `order` if given, and are seeded if not."""
    if order is None:
        order = np.random.default_rng(settings.seed).permutation(len(usable))
    order = order[usable[order]]
    train = min(max(round(settings.train_fraction * len(order)), 1), len(order) - 2)
    validation = max(round(settings.validation_fraction * len(order)), 1)
    ends = [train, min(train + validation, len(order) - 1)]
    splits = np.full(len(usable), "none", dtype=object)
    for name, rows in zip(SPLITS, np.split(order, ends), strict=True):
        splits[rows] = name
    return splits


def write_index(folder: Path, problem: Problem, params: Params, plan: Plan) -> None:
    """Write index.parquet and metadata.json, reading the shards one at a time."""
    index, labels = _scan(plan)
    status, source = index["status"].to_numpy(), index["source"].to_numpy()
    # Under soft limits the solver's least bad dispatch is the label, overloads and all.
    usable = np.isin(status, ["optimal", "secure"]) | (status == "insecure") & (source == "solver")
    if usable.sum() < len(SPLITS):
        raise StageError(_too_few(problem, params, plan, index))
    splits = assign_splits(usable, params.dataset, plan.time_order)
    index = index.append_column("split", pa.array(splits, pa.string()))
    if plan.ids is not None:
        index = index.add_column(1, "id", _id_column(plan.ids))
    counts, sizes, grid = Counter(status), Counter(splits), fingerprint(problem)
    sections = {"grid", "solver", "dataset"}
    metadata = {
        "fingerprint": digest(grid, labels, splits.tolist()),
        "case": problem.case.name,
        "grid_fingerprint": grid,
        "settings": params.model_dump(mode="json", include=sections),
        "sweep_end": plan.sweep.end if plan.sweep else None,
        "counts": {name: counts[name] for name in get_args(Status)},
        "splits": {name: sizes[name] for name in SPLITS},
        "bus_ids": problem.case.bus_ids.tolist(),
        "outage_gen_rows": problem.case.gen_rows[problem.gen_outages].tolist(),
    }
    write_parquet(folder / "index.parquet", index, metadata)
    stamped = {"format_version": FORMAT_VERSION, **metadata}
    write_text(folder / "metadata.json", json.dumps(stamped, indent=1) + "\n")


def _scan(plan: Plan) -> tuple[pa.Table, str]:
    """The scalars of all shards, and a digest of their loads and dispatches."""
    labels, parts = hashlib.sha256(), []
    for shard in plan.shards:
        table = read_parquet(shard.path)
        for name in ("loads_mw", "dispatch_mw"):
            labels.update(table[name].combine_chunks().flatten().to_numpy().tobytes())
        numbers = pa.array(np.full(table.num_rows, shard.number))
        parts.append(table.select(SCALARS.names).append_column("shard", numbers))
    return pa.concat_tables(parts).replace_schema_metadata(), labels.hexdigest()


def _id_column(ids: list[Any]) -> pa.Array:
    try:
        return pa.array(ids)
    except (pa.ArrowException, OverflowError):  # a spreadsheet may mix text and numbers
        return pa.array([str(value) for value in ids])


def _too_few(problem: Problem, params: Params, plan: Plan, index: pa.Table) -> str:
    statuses = index["status"].to_pylist()
    found = ", ".join(f"{count} {status}" for status, count in Counter(statuses).most_common())
    text = f"{problem.case.name}: too few labels to split into train, validation and test: {found}."
    if "unknown" in statuses:
        text += " Raise solver.time_limit."
    if "insecure" in statuses:
        row = statuses.index("insecure")
        text += f"\nIn instance {row}, {index['note'][row]}."
    if "infeasible" in statuses:
        row = statuses.index("infeasible")
        shard = plan.shards[index["shard"][row].as_py()]
        loads = np.array(read_parquet(shard.path)["loads_mw"][row - shard.instances[0]].as_py())
        text += f"\nInstance {row}: {why_infeasible(Solver(problem, params.solver), loads)}"
    return text
