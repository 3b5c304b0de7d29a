"""Our packages have short names, so another module can hide one. Say so when it does.

A registered model carries a copy of three of them, which MLflow puts first on the import path.
That is no fault of the user's, so such a copy is passed over instead.
"""

import importlib.util
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

LAYERS = ("grid", "solvers", "models", "tasks", "flows")

_HOME = Path(__file__).resolve().parent.parent


class ShadowedError(ImportError):
    """Another module has the name of one of scopf's packages."""


def require_own(*packages: str) -> None:
    """Refuse to go on if importing one of these names would give somebody else's module."""
    _pass_over_copies()
    for name in packages:
        if name in sys.modules:
            origin = getattr(sys.modules[name], "__file__", None)
            folders = getattr(sys.modules[name], "__path__", None)
        elif spec := importlib.util.find_spec(name):
            origin, folders = spec.origin, spec.submodule_search_locations
        else:
            continue  # a broken install, which the import itself reports
        if origin is None or Path(origin).resolve() != (_HOME / name / "__init__.py").resolve():
            place = origin or next(iter(folders or ()), "already imported")
            raise ShadowedError(
                f"your own module '{name}' ({place}) shadows scopf's package of that name "
                f"({_HOME / name}); rename yours, or move it into a package or off the import path",
                name=name,
            )


def _pass_over_copies() -> None:
    """From now on the names mean our packages. A model that is loaded keeps the code it has."""
    if _OursBeforeCopies not in sys.meta_path:
        sys.meta_path.insert(0, _OursBeforeCopies)
    copies = [name for name in LAYERS if _is_copy(getattr(sys.modules.get(name), "__file__", None))]
    for module in [module for module in sys.modules if module.partition(".")[0] in copies]:
        del sys.modules[module]


class _OursBeforeCopies:
    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None, target: object = None
    ) -> ModuleSpec | None:
        if name in LAYERS and (found := PathFinder.find_spec(name)) and _is_copy(found.origin):
            return PathFinder.find_spec(name, [str(_HOME)])
        return None


def _is_copy(package_file: str | None) -> bool:
    if package_file is None:
        return False
    code = Path(package_file).parent.parent
    return (code.parent / "MLmodel").is_file() and (code / "solvers" / "ccga.py").is_file()
