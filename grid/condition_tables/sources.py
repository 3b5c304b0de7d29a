"""Where each table comes from: a path, or the user's own object under a name."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from grid.errors import InputError
from grid.formats.tables import Named, Source
from grid.settings import ConditionSettings, TableSettings
from grid.support.wording import listing


def sources_of(
    given: ConditionSettings | Mapping[str, Any], root: Path
) -> dict[str, list[Path | Named]]:
    keys, values = ConditionSettings.model_fields, dict(given)
    if not isinstance(given, ConditionSettings) and (unknown := values.keys() - keys):
        raise InputError(f"{listing(sorted(unknown))}: not among the conditions ({listing(keys)})")
    sources = {}
    for key in (*TableSettings.model_fields, "unit_data", "initial"):
        value = values.get(key)
        several = () if value is None else value if isinstance(value, list | tuple) else [value]
        sources[key] = [
            source_of(f"{key}[{place}]" if len(several) > 1 else key, source, root)
            for place, source in enumerate(several)
        ]
    if len(sources["loads"]) + len(sources["area_loads"]) > 1:
        raise InputError("loads come from one table: give either --loads or --area-loads, once")
    if len(sources["area_names"]) > len(sources["area_loads"]):
        raise InputError("--area-names goes with --area-loads, once")
    for key in ("unit_data", "initial"):
        if len(sources[key]) > 1:
            raise InputError(f"--{key.replace('_', '-')} takes one table")
    return sources


def ramps_wanted(given: ConditionSettings | Mapping[str, Any]) -> bool:
    if (ramps := dict(given).get("ramps")) is not None and not isinstance(ramps, bool | np.bool_):
        raise InputError("ramps: expected True or False; a table of ramps goes in unit_data")
    return bool(ramps)


def source_of(name: str, source: Source, root: Path) -> Path | Named:
    if isinstance(source, str | os.PathLike):
        return root / os.path.expanduser(source)  # noqa: PTH111 (pathlib's can raise)
    return source if isinstance(source, Named) else Named(name, source)
