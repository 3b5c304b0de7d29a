"""The options of every command."""

import argparse
from pathlib import Path
from typing import Any

from scopf import project_commands

_CONDITIONS = {
    "pmax": "MW that each unit can give",
    "pmin": "MW that each unit must give",
    "commitment": "units that are on (1) or off (0)",
    "offers": "$/MWh for each unit, in place of its cost curve",
    "ratings": "rateA for each branch, in MW",
    "branch-status": "branches that are closed (1) or open (0)",
}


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
    _instance_options(solve)
    effort = solve.add_argument_group("effort")
    effort.add_argument("--gap", type=float, help="gap to prove, as a fraction (default 0.0025)")
    effort.add_argument(
        "--start",
        metavar="FILE",
        type=Path,
        help="table of a dispatch for each instance to start from, such as a model's predictions",
    )
    effort.add_argument(
        "--nearest",
        action="store_true",
        help="find the least redispatch that makes --start, or the case's own Pg, secure; it needs "
        "no costs",
    )
    _time_limit(effort)
    _workers(effort)
    _window_options(solve)
    output = _output_options(solve)
    output.add_argument(
        "--commitment-out",
        metavar="FILE",
        type=Path,
        help="table of the units that are on, which --commitment reads",
    )
    output.add_argument("--moves", metavar="FILE", type=Path, help="table of what --nearest moves")
    _reason_options(output)

    dispatch = _command(commands, "dispatch", "get a secure dispatch from a trained model")
    dispatch.add_argument("model", metavar="MODEL", help="a model folder, such as data/model")
    _problem_options(dispatch, "what the grid must survive (default: as the model was trained)")
    _instance_options(dispatch)
    effort = dispatch.add_argument_group("effort")
    how_far = effort.add_mutually_exclusive_group()
    how_far.add_argument(
        "--prove",
        metavar="GAP",
        type=float,
        help="stop at the first of the prediction, the descent and the exact solver that proves "
        "this gap; Ctrl-C keeps the best so far",
    )
    how_far.add_argument(
        "--prediction-only",
        action="store_true",
        help="stop at the checked prediction and its bound, secure or not; the fastest",
    )
    _time_limit(effort)
    _workers(effort)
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
        help="table of MW for each generator, such as --out writes (default: the case's own Pg)",
    )
    _case_options(check)
    _instance_options(check)
    _workers(check.add_argument_group("effort"))
    _output_options(check)

    project_commands.register(commands)
    return parser


def _command(commands: Any, name: str, summary: str) -> argparse.ArgumentParser:
    # Without abbreviations, a new option can never break a script.
    parser: argparse.ArgumentParser = commands.add_parser(
        name, help=summary, description=f"{summary.capitalize()}.", allow_abbrev=False
    )
    return parser


def _case_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "case",
        metavar="CASE",
        help="a MATPOWER, PSS/E or PyPSA case, or a PGLib name: case118_ieee",
    )
    add = _problem_options(parser, "what the grid must survive").add_argument
    add("--dc-model", choices=("matpower", "powermodels"), help="flow model (default matpower)")
    add("--without-stores", action="store_true", default=None, help="drop a network's own stores")
    add(
        "--rating",
        metavar="R",
        type=_rating,
        help="line limit after an outage: rateA (default), rateB, rateC or a multiple of rateA",
    )


def _problem_options(parser: argparse.ArgumentParser, title: str) -> Any:
    group = parser.add_argument_group(title)
    add = group.add_argument
    switch: dict[str, Any] = {"action": "store_true", "default": None}  # None is "not given"
    add(
        "--costs", metavar="FILE", help="cost curves in place of the case's: a .rop file or a table"
    )
    add("--gamma", metavar="G", type=float, help="response limit over Pmax (usually 0.05)")
    add("--gamma-file", metavar="FILE", help="table of generators with their own gamma")
    outages = group.add_mutually_exclusive_group()
    outages.add_argument(
        "--outages",
        choices=("generators", "branches", "all", "none"),
        help="the outages to survive (usually generators)",
    )
    outages.add_argument(
        "--outage-file", metavar="FILE", help="your own outages: a table, or a .con file"
    )
    add("--islanding", **switch, help="also cover outages that cut off part of the grid")
    add("--monitor", metavar="FILE", help="table or .mon file of branches limited after outages")
    add("--subsystems", metavar="FILE", help=".sub file that the .con and .mon files refer to")
    add("--interfaces", metavar="FILE", help="table of limits on sums of flows")
    add("--angle-limits", **switch, help="enforce the branches' angle limits")
    add(
        "--commit",
        choices=("given", "relaxed", "optimise"),
        help="which units run: as given (usually), each from 0 to Pmax, or as scopf plans",
    )
    add("--dc-lines", choices=("fixed", "optimise"), help="DC lines' flows (usually fixed)")
    add(
        "--phase-shifters",
        metavar="FILE",
        help="table of shifters whose angles are chosen, or 'case' for its own",
    )
    add(
        "--ac",
        action="store_true",
        help="judge each state by an AC power flow too; solve and dispatch then cover the losses, "
        "and go on until that passes",
    )
    add("--storage", metavar="FILE", help="table of batteries and pumped hydro")

    add = parser.add_argument_group("priced breaches").add_argument
    add("--soft", **switch, help="price breaches: overloads 1,500 and shortfall 10,000 $/MW")
    add("--overload-penalty", metavar="PRICE", type=float, help="allow overloads, at this $/MW")
    add(
        "--shortfall-penalty",
        metavar="PRICE",
        type=float,
        help="allow unserved load, surplus and missing response, at this $/MW",
    )
    add(
        "--response-penalty",
        metavar="PRICE",
        type=float,
        help="allow missing response, at this $/MW (default: the shortfall penalty)",
    )
    add("--shed-price", metavar="PRICE", type=float, help="shed load bus by bus, at this $/MWh")
    return group


def _rating(text: str) -> str | float:
    if text.lower() in ("ratea", "rateb", "ratec"):
        return f"rate{text[-1].upper()}"
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not rateA, rateB, rateC or a number"
        ) from None


def _instance_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "instances",
        "Tables with a row for each instance, joined by id. What they do not set is the case's.\n"
        "Those of units and branches may be given several times,\n"
        "and may list outages and derates by start and end.",
    )
    loads = group.add_mutually_exclusive_group()
    loads.add_argument("--loads", metavar="FILE", help="MW for each bus")
    loads.add_argument("--area-loads", metavar="FILE", help="MW for each area")
    add = group.add_argument
    add("--area-names", metavar="FILE", help="the area that each name in --area-loads stands for")
    add("--scale", metavar="X", type=float, default=1.0, help="multiply the loads by this")
    for name, meaning in _CONDITIONS.items():
        add(f"--{name}", metavar="FILE", action="append", help=meaning)
    add("--interval", metavar="LENGTH", help="of every instance and of a Period: 5min, 1h")
    add("--from", metavar="TIME", dest="from_time", help="the first instance to run")
    add("--to", metavar="TIME", dest="to_time", help="the last one; a date includes its whole day")

    add = parser.add_argument_group("what ties an instance to the one before").add_argument
    add("--unit-data", metavar="FILE", help="each unit's ramp, min_up, min_down and start_cost")
    add("--ramps", action="store_true", help="enforce ramps, from --unit-data or else the case")
    add("--initial", metavar="FILE", help="the dispatch before the first instance")


def _window_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "windows", "With --commit optimise, --ramps or --storage, instances are planned together."
    ).add_argument
    add("--horizon", metavar="LENGTH", help="how much of each window is kept (default 24h)")
    add("--look-ahead", metavar="LENGTH", help="how far it sees past that (default 24h; may be 0)")
    add(
        "--window-gap",
        metavar="GAP",
        type=float,
        help="prove each window to this, however long it takes (default: aim at --gap, within a "
        "fixed amount of work)",
    )


def _time_limit(group: Any) -> None:
    group.add_argument("--time-limit", metavar="S", type=float, help="seconds for each instance")


def _workers(group: Any) -> None:
    group.add_argument(
        "--workers", metavar="N", type=int, help="processes for a table (default: one a core)"
    )


def _output_options(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group("output", "Tables are .csv, .tsv, .parquet or .xlsx.")
    add = group.add_argument
    add("--json", action="store_true", help="print one JSON object per instance")
    add("--out", metavar="FILE", type=Path, help="table of results and dispatches, or .jsonl")
    add("--report", metavar="FILE", type=Path, help="one self-contained HTML page")
    add("--units", metavar="FILE", type=Path, help="table of each unit's output, by name and fuel")
    add("--flows", metavar="FILE", type=Path, help="table of each branch's flow")
    add("--breaches", metavar="FILE", type=Path, help="table of every breach, with MW and cost")
    return group


def _reason_options(group: Any) -> None:
    add = group.add_argument
    add("--binding", metavar="FILE", type=Path, help="table of the limits that bind")
    add("--prices", action="store_true", help="add nodal prices and the limits that bind")
    add("--no-explain", action="store_true", help="do not work out why an instance is infeasible")
