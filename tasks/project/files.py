"""The files that settings name. Every field of free text counts, so there is no list to keep."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel

from grid.errors import InputError

INPUTS = "data/inputs"


def named_files(settings: BaseModel, under: str = "") -> Iterator[tuple[str, str]]:
    """Each key, such as `grid.case`, with a path that it holds. A PGLib name is given too."""
    for name, field in type(settings).model_fields.items():
        key = f"{under}.{name}" if under else name
        has_pattern = any(getattr(rule, "pattern", None) for rule in field.metadata)
        for value in _items(getattr(settings, name)):
            if isinstance(value, BaseModel):
                yield from named_files(value, key)
            elif isinstance(value, str | Path) and _is_free(field.annotation) and not has_pattern:
                yield key, str(value)


def require_inside(root: Path, key: str, name: str) -> None:
    """Refuse a path that leads out of the project, or a folder with a link that does."""
    if "\0" in name:
        raise InputError(f"{key}: {name!r} is not a path")
    # Some readers take a leading ~ as the home folder, and some as it stands.
    waiting = [root / name, root / os.path.expanduser(name)]  # noqa: PTH111 (pathlib's can raise)
    seen = set()
    while waiting:
        path = Path(os.path.realpath(waiting.pop()))
        if not path.is_relative_to(root):
            raise InputError(
                f"{key}: {name} leads out of the project, which a form may not do; "
                f"copy it to {INPUTS}"
            )
        if path not in seen and os.path.isdir(path):  # noqa: PTH112 (and for a long name)
            seen.add(path)
            waiting += path.iterdir()


def _items(value: Any) -> list[Any]:
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [item for part in value for item in _items(part)]
    return [value]


def _is_free(annotation: Any) -> bool:
    return annotation in (str, Path) or any(map(_is_free, get_args(annotation)))
