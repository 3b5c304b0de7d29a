"""The `scopf` command: its options, its messages and its exit codes. Heavy imports come later."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from scopf import project_commands
from scopf.shadowing import LAYERS, ShadowedError, require_own

SECURE, BAD_INPUT, NOT_SECURE = 0, 2, 3

_NEEDS = {"solve": LAYERS[:2], "check": LAYERS[:2], "dispatch": LAYERS[:3]}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code."""
    parser = build_parser()
    args = parser.parse_args(argv)
    if args.command is None:
        parser.print_help(sys.stderr)
        return BAD_INPUT
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # an id must not crash an old console
    try:
        require_own(*_NEEDS.get(args.command, LAYERS))
        return _run(args)
    except ShadowedError as error:
        return _fail(error, BAD_INPUT)
    except KeyboardInterrupt:
        return _fail("interrupted", NOT_SECURE)
    except MemoryError:
        return _fail("out of memory", NOT_SECURE)


def _run(args: argparse.Namespace) -> int:
    from grid.errors import InputError, InputWarning

    with warnings.catch_warnings():
        show_other = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
            if issubclass(category, InputWarning):
                print(f"scopf: warning: {message}", file=sys.stderr)
            else:
                show_other(message, category, *place, **more)

        warnings.showwarning = show
        warnings.simplefilter("default", InputWarning)
        try:
            return int(args.run(args))
        except InputError as error:
            return _fail(error, BAD_INPUT)


def _fail(message: object, code: int) -> int:
    print(f"scopf: error: {message}", file=sys.stderr)
    return code


def _run_on_one_thread(args: argparse.Namespace) -> int:
    # The matrices are small, so more BLAS threads only contend. Not starting them saves time too.
    if "numpy" not in sys.modules:
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
    from threadpoolctl import threadpool_limits

    from scopf import commands

    with threadpool_limits(1):
        return SECURE if getattr(commands, args.command)(args) else NOT_SECURE


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"scopf {version('scopf')}")
        parser.exit()


def build_parser() -> argparse.ArgumentParser:
    """The parser of every command."""
    parser = argparse.ArgumentParser(
        prog="scopf",
        description="DC security-constrained optimal power flow with primary response.",
        epilog="Exit codes: 0 all secure, 2 bad input or usage, 3 otherwise.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    solve = _command(commands, "solve", "find the cheapest secure dispatch, with a proof")
    _case_options(solve)
    _load_options(solve)
    effort = solve.add_argument_group("effort")
    effort.add_argument("--gap", type=float, help="gap to prove, as a fraction (default 0.0025)")
    _time_limit(effort)
    _reason_options(_output_options(solve))

    dispatch = _command(commands, "dispatch", "get a secure dispatch from a trained model")
    dispatch.add_argument("model", metavar="MODEL", help="a model folder, such as data/model")
    _load_options(dispatch)
    effort = dispatch.add_argument_group("effort")
    effort.add_argument(
        "--prove",
        metavar="GAP",
        type=float,
        help="then go on until this gap is proven; Ctrl-C keeps the best so far",
    )
    _time_limit(effort)
    output = _output_options(dispatch)
    output.add_argument(
        "--stream",
        action="store_true",
        help="with --prove and --json, also print each better dispatch or bound as it comes",
    )
    _reason_options(output)

    check = _command(commands, "check", "judge whether a dispatch is secure")
    check.add_argument(
        "--dispatch",
        metavar="FILE",
        type=Path,
        required=True,
        help="table of MW for each generator, such as --out writes",
    )
    _case_options(check)
    _load_options(check)
    _output_options(check)

    project_commands.register(commands)
    return parser


def _command(commands: Any, name: str, summary: str) -> argparse.ArgumentParser:
    # Without abbreviations, a new option can never break a script.
    parser: argparse.ArgumentParser = commands.add_parser(
        name, help=summary, description=f"{summary.capitalize()}.", allow_abbrev=False
    )
    parser.set_defaults(run=_run_on_one_thread)
    return parser


def _case_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "case", metavar="CASE", help="a MATPOWER .m or .mat file, or a PGLib name: case118_ieee"
    )
    group = parser.add_argument_group("what the grid must survive")
    add = group.add_argument
    add("--gamma", metavar="G", type=float, help="response limit over Pmax (default 0.05)")
    add("--gamma-file", metavar="FILE", help="table of generators with their own gamma")
    outages = group.add_mutually_exclusive_group()
    outages.add_argument(
        "--outages",
        choices=("generators", "branches", "all", "none"),
        help="the outages to survive (default generators)",
    )
    outages.add_argument("--outage-file", metavar="FILE", help="table of your own outages")
    add("--dc-model", choices=("matpower", "powermodels"), help="flow model (default matpower)")
    add(
        "--rating",
        metavar="R",
        type=_rating,
        help="line limit after an outage: rateA (default), rateB, rateC or a multiple of rateA",
    )
    add(
        "--overload-penalty",
        metavar="PRICE",
        type=float,
        help="make line limits soft, at this price in $/MW (1500 is usual)",
    )


def _rating(text: str) -> str | float:
    if text.lower() in ("ratea", "rateb", "ratec"):
        return f"rate{text[-1].upper()}"
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not rateA, rateB, rateC or a number"
        ) from None


def _load_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("loads").add_argument
    add("--loads", metavar="FILE", type=Path, help="table of MW for each bus (default: the case's)")
    add("--scale", metavar="X", type=float, default=1.0, help="multiply the loads by this")


def _time_limit(group: Any) -> None:
    group.add_argument("--time-limit", metavar="S", type=float, help="seconds for each instance")


def _output_options(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print one JSON object per instance")
    group.add_argument(
        "--out", metavar="FILE", type=Path, help="write a .csv, .tsv, .parquet, .xlsx or .jsonl"
    )
    return group


def _reason_options(group: Any) -> None:
    add = group.add_argument
    add("--prices", action="store_true", help="add nodal prices and the limits that bind")
    add("--no-explain", action="store_true", help="do not work out why an instance is infeasible")
    add("--report", metavar="FILE", type=Path, help="write one self-contained HTML page")
