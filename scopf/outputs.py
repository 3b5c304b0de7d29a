"""Where a command's answers go: the terminal, `--out` and `--report`."""

import argparse
import os
import sys
from pathlib import Path
from typing import Any

from grid.atomic import write_text
from grid.errors import InputError
from grid.tables import require_writable, write_table
from grid.tables.instances import RESULT_COLUMNS
from grid.tables.write import SUFFIXES, require_place
from scopf import summary
from scopf.answers import Answer, notice_angles
from scopf.handles import Case
from scopf.inputs import Instances
from scopf.json_lines import JSON_SUFFIXES, json_line

_INPUT_OPTIONS = ("case", "loads", "dispatch", "gamma_file", "outage_file")


class Outputs:
    """Made before the work starts, so that a path that cannot be written wastes none of it."""

    def __init__(self, args: argparse.Namespace, case: Case, instances: Instances) -> None:
        self._json: bool = args.json
        self._out: Path | None = args.out
        self._report: Path | None = getattr(args, "report", None)
        self._stream: bool = getattr(args, "stream", False)
        self._prices: bool = getattr(args, "prices", False)
        self._id_name, self._count = instances.id_name, len(instances.ids)
        _require_distinct(args)
        if self._report:
            require_place(self._report)
        if self._out and self._out.suffix.lower() in JSON_SUFFIXES:
            require_place(self._out)
        elif self._out and self._out.suffix.lower() in SUFFIXES:
            grid = case._problem.case
            width = 1 + len(RESULT_COLUMNS) + grid.gen_table_rows + self._prices * grid.buses
            require_writable(self._out, width, self._count)
        elif self._out:
            known = ", ".join(SUFFIXES + JSON_SUFFIXES)
            raise InputError(f"{self._out}: the name must end in one of {known}")
        if not self._json:
            _print(summary.heading(case))

    def first(self, position: int, answer: Answer) -> None:
        """Show a dispatch whose proof is still to come."""
        if self._json and not self._stream:
            print(json_line(answer.record()), file=sys.stderr, flush=True)
        else:
            self.update(position, answer)

    def update(self, position: int, answer: Answer) -> None:
        """Show a better dispatch or bound."""
        if self._stream:
            _print(json_line(answer.record() | {"instance": position + 1, "final": False}))
        elif not self._json:
            _print(f"{self._label(position, answer)}so far {summary.status_line(answer)}")

    def final(self, position: int, answer: Answer) -> None:
        """Show an instance's last word."""
        if self._json:
            marks = {"instance": position + 1, "final": True} if self._stream else {}
            _print(json_line(answer.record() | marks))
            return
        _print(self._label(position, answer) + summary.status_line(answer))
        details = summary.reasons(answer, most=10 if self._count == 1 else 3, prices=self._prices)
        if self._count == 1 and not self._out and answer.result.method:
            details += summary.dispatch_lines(answer)
        for line in details:
            _print(f"  {line}")

    def save(self, answers: list[Answer]) -> None:
        """Write `--out`."""
        if self._out and self._out.suffix.lower() in JSON_SUFFIXES:
            write_text(self._out, "".join(f"{json_line(answer.record())}\n" for answer in answers))
        elif self._out:
            write_table(self._out, self._columns(answers))

    def close(self, answers: list[Answer]) -> bool:
        """Write the files and the last lines, and say whether every instance is secure."""
        self.save(answers)
        if self._report:
            from scopf.report import write_report

            write_report(self._report, answers)
        notice_angles(answers)
        if not self._json:
            if len(answers) > 1:
                _print(summary.tally(answers))
            for path in filter(None, (self._out, self._report)):
                _print(f"Wrote {path}")
        return all(answer.result.secure for answer in answers)

    def _label(self, position: int, answer: Answer) -> str:
        if answer.id is None and self._count == 1:
            return ""
        return f"{summary.instance_name(position, answer)}: "

    def _columns(self, answers: list[Answer]) -> dict[str, list[Any]]:
        grid = answers[0].case._problem.case
        rows = []
        for answer in answers:
            record = answer.record()
            record["worst"] = record["violations"][0]["text"] if record["violations"] else None
            row = [record[name] for name in RESULT_COLUMNS]
            row += record["dispatch_mw"] or [None] * grid.gen_table_rows
            if self._prices:
                row += answer.prices.nodal.tolist() if answer.prices else [None] * grid.buses
            rows.append(row)
        names = [*RESULT_COLUMNS, *(f"gen_{row + 1}" for row in range(grid.gen_table_rows))]
        names += [f"price_{bus}" for bus in grid.bus_ids] if self._prices else []
        ids = {self._id_name: [answer.id for answer in answers]} if self._id_name else {}
        return ids | dict(zip(names, map(list, zip(*rows, strict=True)), strict=True))


def _require_distinct(args: argparse.Namespace) -> None:
    """Refuse to write over an input, or one output over the other."""
    taken: dict[str, str] = {}
    for option in (*_INPUT_OPTIONS, "out", "report"):
        if (path := getattr(args, option, None)) is None:
            continue
        place = os.path.realpath(path)
        if place in taken and option not in _INPUT_OPTIONS:
            raise InputError(f"{path}: --{option} would write over the {taken[place]} file")
        taken[place] = option.removesuffix("_file")


def _print(line: str) -> None:
    try:
        print(line, flush=True)
    except OSError as error:
        # Later lines, and Python's own flush at exit, must not fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):  # as in `| head`: files are still wanted
            raise InputError(f"standard output: cannot write: {error.strerror}") from error
