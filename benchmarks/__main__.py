"""python -m benchmarks [JOB ...]: print Markdown tables. Keep the machine idle meanwhile."""

import argparse
import os
import platform
from importlib.metadata import version
from pathlib import Path


def main() -> None:
    # Set before NumPy is imported, here and in every process that is measured.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", POLARS_MAX_THREADS="1")
    from benchmarks import branch_outages, exact, labelling, learned, sizes
    from benchmarks.measure import Options
    from tasks.markdown import markdown_table

    usual = (exact.solve, labelling.labelling, labelling.workers, learned.dispatch, sizes.growth)
    jobs = {
        job.__name__: job for job in (*usual, exact.backends, branch_outages.pypsa, sizes.pglib)
    }
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    default = [job.__name__ for job in usual]
    parser.add_argument("jobs", nargs="*", help=f"of {', '.join(jobs)}; by default the first five")
    parser.add_argument(
        "--projects",
        type=Path,
        default=Path(".scopf/benchmarks"),
        help="where datasets and models are made and kept",
    )
    parser.add_argument(
        "--instances", type=int, default=200, help="dispatches; a quarter as many cold solves"
    )
    parser.add_argument(
        "--baseline-instances", type=int, default=5, help="textbook runs on a large grid"
    )
    parser.add_argument("--cap", type=float, default=30, help="solver seconds for a textbook run")
    args = parser.parse_args()
    if unknown := [name for name in args.jobs if name not in jobs]:
        parser.error(f"no such job: {', '.join(unknown)}")
    if args.instances < 8 or args.baseline_instances < 1 or args.cap <= 0:
        parser.error("it takes at least 8 instances, 1 baseline instance and a positive cap")
    options = Options(args.projects.resolve(), args.instances, args.baseline_instances, args.cap)

    versions = ", ".join(f"{name} {version(name)}" for name in ("highspy", "pyscipopt", "numpy"))
    machine = f"{platform.machine()}, {os.cpu_count()} cores"
    print(f"{machine}, Python {platform.python_version()}, {versions}")
    for name in args.jobs or default:
        rows = jobs[name](options)
        table = markdown_table({column: [row[column] for row in rows] for column in rows[0]})
        print(f"\n## {name}\n\n{jobs[name].__doc__}\n\n{table}", flush=True)


if __name__ == "__main__":
    main()
