"""A problem as one file of plain arrays, so that datasets and models carry their own grid."""

import hashlib
import zipfile
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from grid.atomic import atomic_path
from grid.case import Grid
from grid.costs import Costs
from grid.errors import InputError
from grid.problem import Problem

FORMAT_VERSION = 1


def require_version(path: Path, found: int, supported: int) -> None:
    """Refuse a file written by a later release."""
    if found > supported:
        raise InputError(
            f"{path}: format version {found} is newer than this scopf reads ({supported}); "
            "upgrade scopf"
        )


def fingerprint(problem: Problem) -> str:
    """A digest of the grid and its security model. The case's name is not part of it."""
    digest = hashlib.sha256()
    for name, values in sorted(_flatten(problem).items()):
        if name != "name":
            digest.update(f"{name}{values.shape}".encode() + values.tobytes())
    return digest.hexdigest()[:16]


def save_problem(problem: Problem, path: Path) -> None:
    """Write an `.npz` file atomically."""
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, format_version=FORMAT_VERSION, **_flatten(problem))


def load_problem(path: Path) -> Problem:
    """Read what `save_problem` wrote."""
    try:
        with np.load(path, allow_pickle=False) as file:
            stored = {name: file[name] for name in file.files}
        require_version(path, int(stored["format_version"]), FORMAT_VERSION)
        values = {name: item if item.ndim else item.item() for name, item in stored.items()}
        values.setdefault("overload_penalty", None)
        for name, kind in (("costs", Costs), ("case", Grid), ("problem", Problem)):
            values[name] = kind(**{field.name: values[field.name] for field in fields(kind)})
    except InputError:
        raise
    except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: not a readable scopf grid file ({error})") from error
    problem: Problem = values["problem"]
    return problem


def _flatten(problem: Problem) -> dict[str, Any]:
    parts = (problem, problem.case, problem.case.costs)
    values = {field.name: getattr(part, field.name) for part in parts for field in fields(part)}
    return {
        name: np.asarray(value)
        for name, value in values.items()
        if value is not None and not isinstance(value, Grid | Costs)
    }
