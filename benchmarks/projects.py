"""Run real projects through the command line, and watch their memory."""

import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
import yaml

from benchmarks.measure import progress


@dataclass(frozen=True)
class Usage:
    seconds: float
    flow_mb: float
    worker_mb: float


def ensure_project(folder: Path, preset: str, instances: int | None = None) -> Path:
    """Start a project from a preset, unless it is there already."""
    params = folder / "params.yaml"
    if not params.exists():
        _scopf(Path(), "init", str(folder), "--preset", preset).check_returncode()
        if instances:
            settings = yaml.safe_load(params.read_text(encoding="utf-8"))
            settings["dataset"]["instances"] = instances
            params.write_text(yaml.safe_dump(settings), encoding="utf-8")
    return folder


def ensure_model(projects: Path, preset: str) -> Path:
    """The model folder of a preset's project, after any stages that it still needs."""
    if (model := projects / preset / "data" / "model").exists():
        return model
    progress(f"{preset}: labelling and training a model, which is kept in {projects / preset}")
    project = ensure_project(projects / preset, preset)
    for stage, output in (("dataset", "dataset"), ("train", "model")):
        if not (project / "data" / output).exists():
            _scopf(project, "run", stage).check_returncode()
    return model


def watch_stage(project: Path, stage: str) -> Usage:
    """Run a stage. Returns its wall time, and the peak memory of the flow and of a worker."""
    started, flow, worker = time.perf_counter(), 0, 0
    command = [sys.executable, "-m", "scopf", "run", stage]
    process = psutil.Popen(command, cwd=project, stdout=sys.stderr)
    while process.poll() is None:
        with suppress(psutil.Error):
            flow = max(flow, process.memory_info().rss)
            for child in process.children():
                if "tasks.services.workers" in " ".join(child.cmdline()):
                    worker = max(worker, child.memory_info().rss)
        time.sleep(0.5)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    if not worker:
        raise RuntimeError("no worker process was seen, so its memory is unknown")
    return Usage(time.perf_counter() - started, flow / 2**20, worker / 2**20)


def _scopf(folder: Path, *arguments: str) -> subprocess.CompletedProcess[bytes]:
    command = [sys.executable, "-m", "scopf", *arguments]
    return subprocess.run(command, cwd=folder, stdout=sys.stderr, check=False)
