"""Run the same solves in this source tree and in a release's."""

import os
import pickle
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measure import HERE, Options, Scenario, Skipped, progress
from grid.arrays import Floats


@dataclass(frozen=True, eq=False)
class Runs:
    """Arrays over the instances, with NaN where there is no such figure."""

    seconds: Floats
    statuses: list[str]
    cost: Floats
    bound: Floats
    dispatch_mw: Floats

    def count(self, *statuses: str) -> int:
        return sum(status in statuses for status in self.statuses)


def release_tree(options: Options) -> Path:
    """The release's source, unpacked from git unless it is there already."""
    tree = options.projects / f"release-{options.release}"
    if not tree.exists():
        command = ["git", "archive", options.release]
        archive = subprocess.run(command, cwd=HERE, capture_output=True, check=False)
        if archive.returncode:
            raise Skipped(f"git cannot give {options.release}: {archive.stderr.decode().strip()}")
        options.projects.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(dir=options.projects))
        subprocess.run(["tar", "-x", "-C", scratch], input=archive.stdout, check=True)
        scratch.rename(tree)
    return tree


def run_in(
    tree: Path,
    scenario: Scenario,
    loads: Floats,
    settings: dict[str, Any],
    *,
    method: str | None = None,
    seeds: Floats | None = None,
) -> Runs:
    """Solve or recover each instance in a new process, which imports from `tree`."""
    whose = "this tree" if tree == HERE else tree.name
    progress(f"{scenario.case}: {len(loads)} × {method or 'cold solve'} in {whose}")
    job = {"tree": tree, "case": scenario.case, "gamma": scenario.gamma, "loads": loads}
    job |= {"settings": settings, "method": method, "seeds": seeds}
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "job"), Path(folder, "result")
        source.write_bytes(pickle.dumps(job))
        command = [
            sys.executable,
            "-P",
            str(HERE / "benchmarks" / "timed.py"),
            str(source),
            str(target),
        ]
        subprocess.run(command, env=os.environ | {"PYTHONPATH": str(tree)}, check=True)
        runs = pickle.loads(target.read_bytes())
    width = max(np.size(run["dispatch_mw"]) for run in runs)
    seconds, cost, bound = (
        np.array([run[name] for run in runs], float) for name in ("seconds", "cost", "lower_bound")
    )
    dispatch = [np.broadcast_to(np.array(run["dispatch_mw"], float), width) for run in runs]
    return Runs(seconds, [run["status"] for run in runs], cost, bound, np.array(dispatch))
