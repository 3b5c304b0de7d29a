"""Tables of real hours through the command line, start-up and reading included. Needs --data."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import HERE, Options, Rows, duration, progress
from grid.matpower.changes import read_changes

_RTS_SETTINGS = (
    "--outages none",
    "--outages none --dc-lines optimise --prices",
    "--outages generators --gamma 0.2 --gap 0.0001",
    "--outages branches --rating rateC",
    "--outages all --soft",
)
_FULL = "--outages all --soft"
_NOT_ALL_SECURE = 3  # an exit code


def rts(options: Options) -> Rows:
    """RTS-GMLC's 336 hours with PLEXOS's commitment, on every core, and beside PLEXOS's prices."""
    folder = options.data_file("rts-gmlc/RTS_GMLC.m").parent
    inputs = [*_rts_inputs(folder), "--commitment", folder / "PLEXOS_DA_solution_commitment.csv"]
    for setting in _RTS_SETTINGS[:2] if options.quick else _RTS_SETTINGS:
        cells, results = _study(inputs, setting)
        agreement = _price_agreement(folder, results) if "--prices" in setting else "n/a"
        yield cells | {"prices within a cent of PLEXOS's": agreement}


def year(options: Options) -> Rows:
    """RTS-GMLC's 8,784 hours without a commitment file, on two workers and on one."""
    inputs, both = _rts_inputs(options.data_file("rts-gmlc/RTS_GMLC.m").parent), None
    for workers in (2, 1):
        started = time.perf_counter()
        cells, _ = _study(inputs, f"{_FULL} --workers {workers}")
        seconds = time.perf_counter() - started
        both = both or seconds
        yield cells | {"against two workers": f"{seconds / both:.2f}×"}


def texas(options: Options) -> Rows:
    """The Texas grid's year of area loads on every core; with --quick, --instances of its hours."""
    case = options.data_file("activsg2000/case_ACTIVSg2000.m")
    loads = options.data_file("activsg2000/scenarios_ACTIVSg2000.m")
    with tempfile.TemporaryDirectory() as folder:
        if options.quick:
            changes, loads = read_changes(loads), Path(folder, "hours.m")
            hours = np.linspace(0, len(changes.labels) - 1, options.instances).round()
            rows = changes.table.values[np.isin(changes.label_of_row, hours)].tolist()
            loads.write_text(
                "chgtab = [\n" + "\n".join(" ".join(map(str, row)) for row in rows) + "\n];\n"
            )
        yield _study([case, "--area-loads", loads], _FULL)[0]


def _rts_inputs(folder: Path) -> list[str | Path]:
    series = [("area-loads", "regional_Load")]
    series += [("pmax", name) for name in ("wind", "pv", "rtpv", "hydro")]
    series += [("pmin", name) for name in ("rtpv", "hydro")]
    inputs: list[str | Path] = [folder / "RTS_GMLC.m"]
    for option, name in series:
        inputs += [f"--{option}", folder / f"DAY_AHEAD_{name}.csv"]
    return inputs


def _study(inputs: Sequence[str | Path], setting: str) -> tuple[dict[str, str], pd.DataFrame]:
    progress(f"{Path(inputs[0]).stem}: {setting}")
    with tempfile.TemporaryDirectory() as folder:  # a new one, or the study would resume
        out = Path(folder, "results.parquet")
        command = [sys.executable, "-m", "scopf", "solve", *inputs, *setting.split(), "--out", out]
        environment, started = os.environ | {"PYTHONPATH": str(HERE)}, time.perf_counter()
        run = subprocess.run(
            command, cwd=folder, env=environment, stdout=subprocess.DEVNULL, check=False
        )
        seconds = time.perf_counter() - started
        if run.returncode != _NOT_ALL_SECURE:
            run.check_returncode()
        results = pd.read_parquet(out)
    statuses = results["status"].value_counts()
    return {
        "options": setting,
        "hours": ", ".join(f"{count:,} {status}" for status, count in statuses.items()),
        "with a bound": f"{results['lower_bound'].count():,}",
        "total cost": f"{results['cost'].sum():,.0f}",
        "worst gap": f"{results['gap'].max():.3%}",
        "time": duration(seconds),
    }, results


def _price_agreement(folder: Path, results: pd.DataFrame) -> str:
    theirs = pd.read_csv(folder / "PLEXOS_DA_solution_price.csv", index_col=0, parse_dates=True)
    ours = results.set_index(pd.to_datetime(results["time"])).loc[theirs.index]
    difference = ours[[f"price_{bus}" for bus in theirs]].to_numpy(float) - theirs.to_numpy()
    return f"{(np.abs(difference) <= 0.01).mean():.1%}"
