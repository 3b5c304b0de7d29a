"""What a training job needs, and how it is handed to the training process. No torch."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from grid.arrays import Floats
from grid.atomic import atomic_path, write_text
from grid.problem import Problem
from grid.store import load_problem, save_problem
from models.settings import TrainSettings


@dataclass(frozen=True, eq=False)
class Labelled:
    """Loads (T, buses) and their solved dispatches (T, units)."""

    loads_mw: Floats
    dispatch_mw: Floats


@dataclass(frozen=True, eq=False)
class Job:
    problem: Problem
    train: Labelled
    validation: Labelled
    settings: TrainSettings
    dataset: str = ""  # the dataset's fingerprint, for the model's card


def write_job(job: Job, folder: Path) -> None:
    save_problem(job.problem, folder / "grid.npz")
    for name, part in (("train", job.train), ("validation", job.validation)):
        with atomic_path(folder / f"{name}.npz") as scratch:
            np.savez(scratch, loads_mw=part.loads_mw, dispatch_mw=part.dispatch_mw)
    plain = {"settings": job.settings.model_dump(mode="json"), "dataset": job.dataset}
    write_text(folder / "job.json", json.dumps(plain))


def read_job(folder: Path) -> Job:
    def labelled(name: str) -> Labelled:
        with np.load(folder / f"{name}.npz") as file:
            return Labelled(file["loads_mw"], file["dispatch_mw"])

    plain = json.loads((folder / "job.json").read_text(encoding="utf-8"))
    return Job(
        load_problem(folder / "grid.npz"),
        labelled("train"),
        labelled("validation"),
        TrainSettings(**plain["settings"]),
        plain["dataset"],
    )


def model_folder(folder: Path, name: str) -> Path:
    return folder / "models" / name


def checkpoint_path(folder: Path, name: str) -> Path:
    return folder / "checkpoints" / name / "last.ckpt"
