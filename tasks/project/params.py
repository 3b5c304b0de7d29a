"""`params.yaml`: read, validated whole, and written with its descriptions."""

import difflib
import textwrap
from collections.abc import Container, Mapping
from pathlib import Path
from typing import Any

import yaml
from pydantic import Field, ValidationError

from grid.errors import InputError
from grid.settings import GridSettings, Settings
from models.settings import TrainSettings
from solvers.settings import SolverSettings
from tasks.dataset.settings import DatasetSettings
from tasks.evaluation.settings import EvaluateSettings
from tasks.services.settings import ExecutionSettings

PRESETS = Path(__file__).with_name("presets")


class Params(Settings):
    """Everything that the pipeline can be told."""

    grid: GridSettings = Field(default_factory=GridSettings)
    solver: SolverSettings = Field(default_factory=SolverSettings)
    dataset: DatasetSettings = Field(default_factory=DatasetSettings)
    train: TrainSettings = Field(default_factory=TrainSettings)
    evaluate: EvaluateSettings = Field(default_factory=EvaluateSettings)
    execution: ExecutionSettings = Field(default_factory=ExecutionSettings)


def load_params(path: Path) -> Params:
    """Read a parameter file. Missing keys take their defaults; unknown or repeated ones fail."""
    try:
        text = path.read_bytes()
        lines = _key_lines(path, yaml.compose(text, yaml.SafeLoader))
        values = yaml.safe_load(text)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; `scopf init DIR` starts a project") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from error
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else path
        raise InputError(f"{place}: not valid YAML: {getattr(error, 'problem', error)}") from error
    try:
        return Params.model_validate({} if values is None else values)
    except ValidationError as error:
        faults = dict.fromkeys(_explain(path, lines, fault) for fault in error.errors())
        raise InputError("\n".join(faults)) from None


def preset_names() -> list[str]:
    return sorted(path.stem for path in PRESETS.glob("*.yaml"))


def load_preset(name: str) -> Params:
    if name not in preset_names():
        raise InputError(f"no preset named {name!r}; choose from {', '.join(preset_names())}")
    return load_params(PRESETS / f"{name}.yaml")


def render_params(params: Params, sections: Container[str] = Params.model_fields) -> str:
    """Every key with its value, under a comment that says what it does."""
    blocks = []
    for section, settings in params:
        if section not in sections:
            continue
        lines = [f"{section}:"]
        for key, value in settings.model_dump(mode="json").items():
            entry = yaml.safe_dump({key: value}, default_flow_style=True, width=10_000).strip()
            about = textwrap.wrap(type(settings).model_fields[key].description or "", 96)
            lines += [*(f"  # {line}" for line in about), f"  {entry[1:-1]}"]
        blocks.append("\n".join(lines) + "\n")
    return "\n".join(blocks)


def _key_lines(path: Path, node: Any, under: tuple[str, ...] = ()) -> dict[tuple[str, ...], int]:
    """The line of each section and key. YAML itself would let a repeated key win silently."""
    lines: dict[tuple[str, ...], int] = {}
    if isinstance(node, yaml.MappingNode) and len(under) < 2:
        for key, value in node.value:
            name, line = (*under, str(key.value)), key.start_mark.line + 1
            if name in lines:
                raise InputError(
                    f"{path}, line {line}: {'.'.join(name)} is already set on line {lines[name]}"
                )
            lines |= {name: line, **_key_lines(path, value, name)}
    return lines


def _explain(path: Path, lines: dict[tuple[str, ...], int], fault: Mapping[str, Any]) -> str:
    name = tuple(str(part) for part in fault["loc"][:2])
    cause = fault["msg"].removeprefix("Value error, ")
    if fault["type"] == "extra_forbidden":
        owner = getattr(Params(), name[0]) if len(name) == 2 else Params()
        close = difflib.get_close_matches(name[-1], list(type(owner).model_fields), n=1)
        cause = "unknown key" + (f"; did you mean {close[0]}?" if close else "")
    elif fault["type"] == "model_type":
        cause = "expected `key: value` lines"
    place = f"{path}, line {lines[name]}" if name in lines else str(path)
    return f"{place}: {'.'.join(name)}: {cause}" if name else f"{place}: {cause}"
