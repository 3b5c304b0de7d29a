"""`scopf init`, `run`, `export` and `ui`. Their imports are heavy, so each makes its own."""

import argparse
import shlex
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from textwrap import fill
from typing import Any

from scopf.interruption import was_interrupted

STAGES = ("pipeline", "dataset", "train", "evaluate")
SPLITS = ("train", "validation", "test")


def register(commands: Any) -> None:
    """Add the commands to the command line's subparsers."""
    init = _add(commands, "init", "start a project in a folder", _init)
    init.add_argument("folder", metavar="DIR", type=Path, help="created if it is not there")
    init.add_argument(
        "--preset",
        metavar="NAME",
        help="tiny, case118 (the default), case1354 or case1888; some also as NAME-paper, "
        "NAME-wide, NAME-varied or NAME-unlabelled. An unknown name lists them all",
    )
    init.add_argument(
        "--case",
        metavar="FILE",
        help="your own MATPOWER, PSS/E or PyPSA case, or a PGLib name; settings are fitted to it",
    )
    init.add_argument("--costs", metavar="FILE", help="its cost curves: a .rop file or a table")

    run = _add(commands, "run", "run the pipeline of the project in this folder", _run)
    run.add_argument(
        "stage",
        metavar="STAGE",
        nargs="?",
        choices=STAGES,
        default="pipeline",
        help="dataset, train or evaluate; all three if left out",
    )

    export = _add(commands, "export", "write a split of the project's dataset as tables", _export)
    export.add_argument("split", metavar="SPLIT", choices=SPLITS, help="train, validation or test")
    export.add_argument("folder", metavar="DIR", type=Path, help="created if it is not there")
    export.add_argument("--format", choices=("csv", "parquet"), default="csv", help="default csv")
    export.add_argument(
        "--dataset", metavar="DIR", type=Path, default="data/dataset", help="default data/dataset"
    )

    ui = _add(commands, "ui", "serve the Prefect and MLflow dashboards until Ctrl-C", _ui)
    for name, port in (("prefect", 4200), ("mlflow", 5000)):
        note = f"default {port}; 0 takes any free port"
        ui.add_argument(f"--{name}-port", metavar="PORT", type=int, default=port, help=note)


def _add(
    commands: Any, name: str, summary: str, handler: Callable[[argparse.Namespace], None]
) -> argparse.ArgumentParser:
    def run(args: argparse.Namespace) -> int:
        from grid.errors import InputError
        from tasks.errors import StageError
        from tasks.services.passwords import without_passwords

        try:
            handler(args)
        except (InputError, StageError) as error:
            print(f"scopf: error: {without_passwords(str(error))}", file=sys.stderr)
            return 2 if isinstance(error, InputError) else 3
        except (MemoryError, ModuleNotFoundError):
            raise
        except Exception as error:  # a client library's errors quote its server's address
            if was_interrupted(error):
                raise
            print(without_passwords(traceback.format_exc()), end="", file=sys.stderr)
            return 1
        return 0

    parser: argparse.ArgumentParser = commands.add_parser(
        name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.", allow_abbrev=False
    )
    parser.set_defaults(run=run)
    return parser


def _init(args: argparse.Namespace) -> None:
    from tasks.project.start import init_project

    def say(text: str) -> None:
        print(fill(text, 100), flush=True)

    init_project(args.folder, args.preset, args.case, say, args.costs)
    print(f"Started a project. Its settings are in {args.folder / 'params.yaml'}. Next:")
    print(f"  cd {shlex.quote(str(args.folder))}\n  scopf run")


def _run(args: argparse.Namespace) -> None:
    from tasks.services.startup import end_with_dvc, importing

    end_with_dvc()
    print(f"Starting the {args.stage} flow...", file=sys.stderr, flush=True)
    with importing():
        from flows.launch import run_stage

    workspace = run_stage(Path(), args.stage)
    if args.stage in ("pipeline", "evaluate"):
        print((workspace.reports / "headline.md").read_text(encoding="utf-8"))
        print("Full report: data/reports/report.md\nDashboards:  scopf ui")


def _export(args: argparse.Namespace) -> None:
    from tasks.dataset.export import export_split
    from tasks.dataset.folder import open_dataset

    dataset = open_dataset(args.dataset)
    paths = export_split(dataset, args.split, args.folder, f".{args.format}")
    print(f"The {args.split} split has {len(dataset.rows(args.split)):,} instances. Wrote:")
    print("\n".join(f"  {path}" for path in paths))


def _ui(args: argparse.Namespace) -> None:
    from flows.dashboards import serve_dashboards

    serve_dashboards(Path(), args.prefect_port, args.mlflow_port)
