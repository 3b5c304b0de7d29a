"""Read a MATPOWER `.m` file as data. Each statement is applied or refused; none is executed."""

import re
from array import array
from contextlib import suppress
from pathlib import Path

import numpy as np

from grid import capacity
from grid.arrays import Floats, Ints
from grid.errors import InputError
from grid.matpower.expressions import Calculator, Matrix, Unsupported
from grid.matpower.raw import COLUMNS, FIELDS, RawTable, notice_unmodelled
from grid.matpower.statements import STRING, Statement, statements
from grid.text import decode, physical_lines
from grid.wording import quoted

_FUNCTION = re.compile(r"function\b\s*+(?:(\w++)\s*+=|\[([\w\s,]*+)\]\s*+=)?")
_ASSIGNMENT = re.compile(r"([A-Za-z]\w*+(?:\.\w++)*+)\s*+([({].*?)?(?<![<>=~])=(?!=)\s*+", re.S)
_INDEX_NAMES = re.compile(r"\[([\w\s,~]*+)\]\s*+=\s*+(idx_(?:bus|gen|brch|cost))(?:\(\))?")
_PLAIN_ROW = re.compile(r"[-+0-9.eE\s]*+(?:(?:Inf|inf|NaN|nan)[-+0-9.eE\s]*+)*+")
_EMPTY_CELL = re.compile(r"^\s*+,|,\s*+,")
_WITHOUT_EFFECT = re.compile(r"clc|format(?: \w+)*|(?:disp|warning)\s*\(\s*\"\s*\)")
_OTHER_LANGUAGE = "scopf reads case files as data and never runs them"


def _numbered(table: str) -> dict[str, int]:
    return {name: column for column, name in enumerate(COLUMNS[table].split(), 1)}


def _reordered(table: str, *runs: tuple[int, int]) -> dict[str, int]:
    columns = list(_numbered(table).items())
    return dict(item for start, stop in runs for item in columns[start:stop])


# What MATPOWER's idx_* functions return, in their order, which is not always the columns'.
_INDEX_FUNCTIONS = {
    "idx_bus": {"PQ": 1, "PV": 2, "REF": 3, "NONE": 4, **_numbered("bus")},
    "idx_gen": _reordered("gen", (0, 10), (21, 25), (10, 21)),
    "idx_brch": _reordered("branch", (0, 11), (13, 19), (11, 13), (19, 21)),
    "idx_cost": {"PW_LINEAR": 1, "POLYNOMIAL": 2, **_numbered("gencost")},
}


def read_m_file(path: Path, data: bytes) -> dict[str, RawTable]:
    """The case's tables as they stand at the end of the file."""
    reader = _Reader(path)
    ended = False
    for position, statement in enumerate(statements(path, decode(path, data)[0])):
        text = statement.text
        try:
            if text in ("end", "endfunction", "return"):
                ended = True
            elif header := _FUNCTION.match(text):
                if position:
                    raise Unsupported("a case file holds one function")
                reader.returns((header[1] or header[2] or "mpc").replace(",", " ").split())
            elif ended:
                raise Unsupported("it comes after the end of the function")
            else:
                with np.errstate(all="ignore"):  # a NaN or Inf is refused where it is used
                    reader.apply(statement)
        except (Unsupported, RecursionError) as error:
            cause = error if isinstance(error, Unsupported) else "it is nested too deeply"
            raise InputError(
                f"{path}, line {statement.lines[0]}: cannot apply {quoted(text)}: {cause}. "
                f"{_OTHER_LANGUAGE}; MATPOWER's savecase writes one with plain tables"
            ) from error
    return reader.tables()


class _Reader:
    """The variables of a case file, as its statements set them one after another."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.calculator = Calculator()
        self.variables = self.calculator.variables
        self.lines: dict[str, Ints] = {}  # where each row of a variable was written
        self.prefix = "mpc."
        self.other_fields: set[str] = set()

    def returns(self, outputs: list[str]) -> None:
        """Format version 1 returns its tables one by one, and version 2 in a struct."""
        self.prefix = f"{outputs[0]}." if len(outputs) == 1 else ""

    def tables(self) -> dict[str, RawTable]:
        notice_unmodelled(self.path, self.other_fields)
        return {
            field: RawTable(self.path, field, self.variables[name].astype(float), self.lines[name])
            for field in FIELDS
            if (name := self.prefix + field) in self.variables
        }

    def apply(self, statement: Statement) -> None:
        text = statement.text
        if text == "define_constants":
            for constants in _INDEX_FUNCTIONS.values():
                self._define(list(constants), constants)
        elif names := _INDEX_NAMES.fullmatch(text):
            self._define(names[1].replace(",", " ").split(), _INDEX_FUNCTIONS[names[2]])
        elif assignment := _ASSIGNMENT.match(text):
            name, subscripts = assignment.groups()
            self._assign(name, subscripts, text[assignment.end() :], statement.lines)
        elif not _WITHOUT_EFFECT.fullmatch(text) and (self.variables or text[:5] != "clear"):
            raise Unsupported("it is not an assignment")

    def _define(self, names: list[str], constants: dict[str, int]) -> None:
        self.calculator.spend(1000)
        for name, value in zip(names, constants.values(), strict=False):
            self.variables[name] = np.array([[float(value)]])
            self.lines[name] = np.zeros(1, dtype=np.int64)

    def _assign(self, name: str, subscripts: str | None, formula: str, lines: list[int]) -> None:
        if f"{name}." == self.prefix:
            if self.variables or subscripts or formula not in ("struct", "struct()", "[]"):
                raise Unsupported("it replaces the whole case")
            return
        field, _, inner = name.removeprefix(self.prefix).partition(".")
        is_table = name.startswith(self.prefix) and field in FIELDS
        is_other = bool(self.prefix) and name.startswith(self.prefix) and not is_table
        if is_table and inner:
            raise Unsupported(f"{field} is a table, not a struct")
        if is_other and formula != "[]":
            self.other_fields.add(field)
        try:
            if subscripts:
                self._assign_part(name, subscripts, formula, lines[0])
            else:
                self._assign_whole(name, formula, lines)
        except (Unsupported, InputError):
            # Names, fuels and the like cannot change the tables, unless a later formula reads
            # them, and that one will then be refused.
            if is_table or not (is_other or formula.startswith((STRING, "{"))):
                raise
            self.variables.pop(name, None)

    def _assign_whole(self, name: str, formula: str, lines: list[int]) -> None:
        if formula.startswith("{"):
            raise Unsupported("a cell array is not a table of numbers")
        body = formula[1:-1]
        if formula[:1] + formula[-1:] == "[]" and "[" not in body and "]" not in body:
            self.variables[name], self.lines[name] = self._table(name, body, lines)
        else:
            self.variables[name] = value = self.calculator.evaluate(formula)
            if len(self.lines.get(name, ())) != len(value):
                self.calculator.spend(len(value))
                self.lines[name] = np.full(len(value), lines[0])

    def _assign_part(self, name: str, subscripts: str, formula: str, line: int) -> None:
        if name not in self.variables:
            raise Unsupported(f"{name} is not defined yet")
        old, lines = self.variables[name], self.lines[name]
        rows, columns = self.calculator.subscripts(subscripts, old.shape)
        shape = np.maximum(old.shape, (rows.max(initial=-1) + 1, columns.max(initial=-1) + 1))
        self.calculator.spend(max(int(shape.prod()), len(rows) * len(columns)))
        if formula.replace(" ", "") == "[]":
            if (shape != old.shape).any() or len(set(columns.tolist())) != old.shape[1]:
                raise Unsupported("only whole rows that exist can be deleted")
            self.variables[name], self.lines[name] = np.delete(old, rows, 0), np.delete(lines, rows)
            return
        value = self.calculator.evaluate(formula)
        if value.size != 1:
            wanted = (len(rows), len(columns))
            if [n for n in value.shape if n != 1] != [n for n in wanted if n != 1]:
                raise Unsupported("the sizes on the two sides of '=' differ")
            value = value.reshape(wanted)
        if old.dtype == bool:
            raise Unsupported("changing part of a mask is not supported")
        new: Matrix = np.zeros(shape)
        new[: old.shape[0], : old.shape[1]] = old
        new[np.ix_(rows, columns)] = value
        self.variables[name] = new
        self.lines[name] = np.concatenate([lines, np.full(len(new) - len(old), line)])

    def _table(self, name: str, body: str, lines: list[int]) -> tuple[Floats, Ints]:
        """A table written out row by row, and the line of each row."""
        numbers, widths, row_lines = array("d"), array("q"), array("q")
        for line, text in zip(lines, physical_lines(body), strict=False):
            capacity.require_within(f"{self.path}, line {line}", "characters", len(text), 2**25)
            for row_text in text.split(";"):
                if not row_text or row_text.isspace():
                    continue
                for row in self._rows(name, row_text, line):
                    numbers.extend(row)
                    widths.append(len(row))
                    row_lines.append(line)
            if len(numbers) > capacity.CASE_NUMBERS:
                break
        width = np.array(widths, dtype=np.int64)
        widest = int(width.max(initial=0))
        cells = len(width) * widest
        capacity.require_within(self.path, f"numbers in {name}", cells, capacity.CASE_NUMBERS)
        # A gencost row says how long it is, so only there is a short row unambiguous.
        if cells != len(numbers) and name != f"{self.prefix}gencost":
            usual = np.bincount(width).argmax()
            odd = int((width != usual).argmax())
            raise InputError(
                f"{self.path}, line {row_lines[odd]}: row {odd + 1} of {name} has {width[odd]} "
                f"numbers where other rows have {usual}"
            )
        self.calculator.spend(cells)
        table = np.full((len(width), widest), np.nan)
        table[np.arange(widest) < width[:, None]] = numbers
        return table, np.array(row_lines, dtype=np.int64)

    def _rows(self, name: str, text: str, line: int) -> list[list[float]]:
        spaced = text.replace(",", " ")
        if _PLAIN_ROW.fullmatch(spaced) and not ("," in text and _EMPTY_CELL.search(text)):
            with suppress(ValueError):
                return [list(map(float, spaced.split()))]
        try:
            rows: list[list[float]] = self.calculator.evaluate(f"[{text}]").astype(float).tolist()
        except Unsupported as error:
            raise InputError(
                f"{self.path}, line {line}: cannot read this row of {name}: {error}"
            ) from error
        return rows
