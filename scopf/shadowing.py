"""Our packages have short names, so a user's own module can hide one. Say so when it does."""

import importlib.util
import sys
from pathlib import Path

LAYERS = ("grid", "solvers", "models", "tasks", "flows")


class ShadowedError(ImportError):
    """Another module has the name of one of scopf's packages."""


def require_own(*packages: str) -> None:
    """Refuse to go on if importing one of these names would give somebody else's module."""
    home = Path(__file__).resolve().parent.parent
    for name in packages:
        if name in sys.modules:
            origin = getattr(sys.modules[name], "__file__", None)
            folders = getattr(sys.modules[name], "__path__", None)
        elif spec := importlib.util.find_spec(name):
            origin, folders = spec.origin, spec.submodule_search_locations
        else:
            continue  # a broken install, which the import itself reports
        if origin is None or Path(origin).resolve() != (home / name / "__init__.py").resolve():
            place = origin or next(iter(folders or ()), "already imported")
            raise ShadowedError(
                f"your own module '{name}' ({place}) shadows scopf's package of that name "
                f"({home / name}); rename yours, or move it into a package, or off the import path",
                name=name,
            )
