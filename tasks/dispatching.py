"""Loads in, checked dispatches out: the workers' part of the dispatch flow."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import Field

from grid.atomic import write_text
from grid.settings import Settings
from models.predictor import GRID, load_predictor
from solvers.records import result_record
from solvers.settings import SolverSettings
from tasks.dataset.history import load_inputs
from tasks.services.workers import solver_for


class DispatchSettings(Settings):
    """Which loads to dispatch, and with which model."""

    model: str = Field("data/model", description="The model's folder, within the project.")
    loads: str | None = Field(
        None, description="A table of loads, within the project; null for the case's own."
    )
    scale: float = Field(1.0, gt=0, description="Multiplies the loads.")
    prove: float | None = Field(
        None, ge=0, lt=1, description="Go on until this gap is proven; null to stop when secure."
    )
    time_limit: float | None = Field(60.0, gt=0, description="Seconds for one instance.")


@dataclass(frozen=True)
class Batch:
    model: Path
    inputs: Path
    ids: Sequence[Any]
    settings: DispatchSettings

    @property
    def output(self) -> Path:
        return self.inputs.with_suffix(".jsonl")


def dispatch_batch(batch: Batch) -> None:
    """Write a JSON record for each row of the batch's loads."""
    predictor, prove = load_predictor(batch.model), batch.settings.prove
    limit = batch.settings.time_limit
    solver = solver_for(batch.model / GRID, SolverSettings(time_limit=limit))
    lines = []
    for name, loads in zip(batch.ids, load_inputs(batch.inputs)[0], strict=True):
        result = solver.recover(loads, predictor.predict(loads))
        left = None if limit is None else limit - result.seconds
        if prove is not None and result.dispatch_mw is not None and (left is None or left > 0):
            proof = solver.solve(loads, result, settings=SolverSettings(gap=prove, time_limit=left))
            result = replace(proof, seconds=result.seconds + proof.seconds)
        lines.append(json.dumps(result_record(solver.problem, result, name)) + "\n")
    write_text(batch.output, "".join(lines))
