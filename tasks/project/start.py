"""Start a project folder."""

import shutil
import subprocess
import sys
from pathlib import Path

from grid.atomic import write_text
from grid.cases import load_case
from grid.errors import InputError
from solvers.settings import SolverSettings
from tasks.project.params import Params, load_preset, render_params
from tasks.project.workspace import writing

INPUTS = "data/inputs"
PIPELINE_TEMPLATE = Path(__file__).with_name("pipeline.yaml")
_IGNORED = ("/.scopf/", "/runs/", "/data/dataset", "/data/model", "/data/models", "/data/reports")
_INPUTS_NOTE = "Case files and tables that params.yaml names go here, where DVC sees them change.\n"


def init_project(folder: Path, preset: str | None = None, case: str | None = None) -> None:
    """Write params.yaml and dvc.yaml into `folder`. Nothing that is already there is replaced."""
    if preset is None and case is not None:
        # Nothing is known of this grid, so no one instance may hold up the whole dataset.
        params = Params(solver=SolverSettings(time_limit=60))
    else:
        params = load_preset(preset or "case118")
    for name in ("params.yaml", "dvc.yaml"):
        if (folder / name).exists():
            raise InputError(f"{folder / name}: already exists; choose a folder without a project")
    if case is not None:
        grid = params.grid.model_copy(update={"case": _adopt_case(case, folder)})
        params = params.model_copy(update={"grid": grid})
    with writing(folder):
        (folder / INPUTS).mkdir(parents=True, exist_ok=True)
        if not (note := folder / INPUTS / "README.md").exists():
            write_text(note, _INPUTS_NOTE)
        with (folder / ".gitignore").open("a", encoding="utf-8") as ignored:
            ignored.write("\n" * bool(ignored.tell()) + "\n".join(_IGNORED) + "\n")
    _init_dvc(folder)
    write_text(folder / "dvc.yaml", PIPELINE_TEMPLATE.read_text(encoding="utf-8"))
    write_text(folder / "params.yaml", render_params(params))


def _adopt_case(case: str, folder: Path) -> str:
    """Check that the case loads; copy it into the project if it is a file. Returns its new name."""
    load_case(case)
    source = Path(case)
    if not source.is_file():
        return case
    target = folder / INPUTS / source.name
    with writing(target):
        if not target.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, target)
        elif target.read_bytes() != source.read_bytes():
            raise InputError(f"{target}: already exists, and differs from {source}")
    return f"{INPUTS}/{source.name}"


def _init_dvc(folder: Path) -> None:
    if (folder / ".dvc").is_dir():
        return

    def run(*command: str) -> subprocess.CompletedProcess[str]:
        return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)

    dvc = (sys.executable, "-P", "-m", "dvc")
    with_git = False
    if shutil.which("git"):
        if run("git", "rev-parse", "--git-dir").returncode:
            run("git", "init")
        inside = [] if (folder / ".git").exists() else ["--subdir"]
        with_git = run(*dvc, "init", *inside).returncode == 0
    # Without Git, or in a folder that Git ignores, DVC still runs pipelines.
    if not with_git and (failed := run(*dvc, "init", "--no-scm", "--force")).returncode:
        raise InputError(f"{folder}: `dvc init` failed: {failed.stderr.strip()}")
    config = folder / ".dvc" / "config"
    quiet = "[core]\n    analytics = false\n    check_update = false\n"
    write_text(config, quiet + ("" if with_git else "    no_scm = true\n"))
