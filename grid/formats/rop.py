"""The cost curves in a PSS/E `.rop` file. Sections go by their order and end marks."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from grid.errors import InputError, notify
from grid.formats import capacity
from grid.formats.curves import Curve, piecewise, polynomial
from grid.formats.matpower.raw import LARGEST
from grid.formats.psse.cursor import Cursor
from grid.formats.psse.records import number, unquoted
from grid.formats.text import decode
from grid.support.arrays import Floats
from grid.support.wording import listing, quoted

_UNITS, _TABLES = "generator dispatch", "active power dispatch table"
_LINEAR, _QUADRATIC = "piecewise-linear cost", "piecewise-quadratic cost"
_POLYNOMIAL = "polynomial cost"
_SECTIONS = (
    *("bus voltage", "adjustable shunt", "bus load", "adjustable load table", _UNITS, _TABLES),
    *("generator reserve", "reactive capability", "adjustable reactance"),
    *(_LINEAR, _QUADRATIC, _POLYNOMIAL),
)
"""As far as the last that has costs. Limits on reserves and flows come after these."""

_CURVE_TYPES = {1: _POLYNOMIAL, 2: _LINEAR, 3: _QUADRATIC}
_FIELDS_AFTER_LABEL = {_LINEAR: 1, _QUADRATIC: 2}  # of tables with points; the last is their count


@dataclass(frozen=True)
class Record:
    """One line's fields, with "" for one that is left out."""

    path: Path
    line: int
    fields: list[str]
    quoted_label: bool = False  # which is then the second field, and no more

    def fault(self, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {cause}")

    def text(self, place: int) -> str:
        return self.fields[place] if place < len(self.fields) else ""

    def number(self, place: int, name: str, default: float | None = None) -> float:
        if not (text := self.text(place)):
            if default is None:
                raise self.fault(f"{name} is missing")
            return default
        if not abs(value := number(text)) <= LARGEST:
            raise self.fault(f"{name} is {quoted(text)}, where a number is needed")
        return value

    def whole(self, place: int, name: str, default: int | None = None) -> int:
        if not (value := float(self.number(place, name, default))).is_integer() or value < 0:
            raise self.fault(f"{name} is {value:g}, where a whole number is needed")
        return int(value)

    def with_label(self, after: int) -> "Record":
        """A table's first line: its number, then the `after` fields that follow its label.

        A label without quotes may have blanks in it, and so take up several fields.
        """
        start = max(len(self.fields) - after, 2)
        if self.quoted_label and start > 2:
            raise self.fault(f"{len(self.fields)} fields, where this table has at most {after + 2}")
        return Record(self.path, self.line, [self.text(0), *self.fields[start:]])


@dataclass(frozen=True, eq=False)
class Rop:
    """A file's records. A curve is judged only when a unit asks for it."""

    units: dict[tuple[int, str], Record]  # by bus and id
    tables: dict[str, dict[int, tuple[Record, Floats]]]  # by section and number, with any points

    def dispatch_table(self, unit: Record) -> Record:
        return self._table(_TABLES, unit, unit.whole(3, "DSPTBL"))[0]

    def curve(self, unit: Record, doubts: list[InputError]) -> Curve:
        """In $/h: the unit's cost table times its FUELCOST."""
        if (share := unit.number(2, "DISP", 1.0)) not in (0, 1):
            raise unit.fault(f"DISP is {share:g}, but a unit must have its dispatch table whole")
        table = self.dispatch_table(unit)
        if (fuel := table.number(3, "FUELCOST", 1.0)) <= 0:
            raise table.fault(f"FUELCOST is {fuel:g}; it multiplies the curve, and must be above 0")
        if (kind := _CURVE_TYPES.get(table.whole(4, "CTYP", 1))) is None:
            raise table.fault(f"CTYP is {table.text(4)}, not 1, 2 or 3")
        head, points = self._table(kind, table, table.whole(6, "CTBL"))
        if kind == _LINEAR:
            return piecewise(points * [1.0, fuel], head.fault, doubts)
        if kind == _QUADRATIC:
            raise head.fault("piecewise-quadratic costs are not read; give a piecewise-linear one")
        head, names = head.with_label(5), ("COST", "COSTLIN", "COSTQUAD", "COSTEXP")
        *terms, exponential = (head.number(at, name, 0.0) for at, name in enumerate(names, 1))
        if exponential:
            raise head.fault("the cost has an exponential term; use a quadratic or piecewise curve")
        return polynomial(fuel * np.array(terms[::-1]), head.fault)

    def _table(self, section: str, asking: Record, table: int) -> tuple[Record, Floats]:
        if table not in self.tables[section]:
            raise asking.fault(f"the {section} data has no table {table}")
        return self.tables[section][table]


def read_rop(path: Path) -> Rop:
    """Refuses a file that is cut short, and names the sections that it does not use."""
    records = _records(path, decode(path, capacity.read_bytes(path, capacity.ROP_BYTES))[0])
    first = _next(path, records, "first line")
    if first.fields not in (["0"], ["1"]):
        raise first.fault("not a .rop file, which starts with a line that has only 0 or 1")
    rop = Rop({}, {section: {} for section in (_TABLES, *_CURVE_TYPES.values())})
    unused: dict[str, int] = {}
    for section in _SECTIONS:
        while (record := _next(path, records, f"{section} data")).text(0) not in ("0", "Q"):
            if section == _UNITS:
                key = record.whole(0, "BUS"), record.text(1).upper() or "1"
                if (earlier := rop.units.setdefault(key, record)) is not record:
                    raise record.fault(f"this unit is also on line {earlier.line}")
            elif section in rop.tables:
                _add_table(rop.tables[section], record, _points(record, records, section))
            else:
                unused.setdefault(f"{section} data", record.line)
        if record.text(0) == "Q":
            break
    else:
        later = next((record for record in records if record.text(0) != "0"), None)
        if later and later.text(0) != "Q":
            unused["limits on reserves and flows"] = later.line
    if not rop.units:
        raise InputError(f"{path}: it has no {_UNITS} data, which is its fifth section")
    _require_own_tables(rop)
    if unused:
        named = listing([f"{what} (line {line})" for what, line in unused.items()])
        notify(f"{path}: only costs are read, and not its {named}")
    return rop


def _records(path: Path, text: str) -> Iterator[Record]:
    """Fields are written as in a RAW file."""
    cursor = Cursor(path, text)
    while fields := cursor.take():
        labelled = len(fields) > 1 and fields[1].startswith(("'", '"'))
        yield Record(
            path, cursor.line, ["Q"] if fields == ["q"] else [*map(unquoted, fields)], labelled
        )


def _next(path: Path, records: Iterator[Record], what: str) -> Record:
    if (record := next(records, None)) is None:
        raise InputError(f"{path}: the file is cut short: it ends in the {what}")
    return record


def _points(head: Record, records: Iterator[Record], section: str) -> Floats:
    """They are counted, as a point at 0 MW looks like an end mark."""
    count = 0
    if after := _FIELDS_AFTER_LABEL.get(section):
        short = head.with_label(after)
        count = short.whole(max(len(short.fields) - 1, 1), "NPAIRS")
    capacity.require_within(f"{head.path}, line {head.line}", "points", count, capacity.COST_POINTS)
    points = np.empty((count, 2))
    for place in range(count):
        point = _next(head.path, records, f"{section} data")
        if len(point.fields) != 2:
            raise point.fault(f"expected MW and cost: the table on line {head.line} has {count}")
        points[place] = point.number(0, "the MW"), point.number(1, "the cost")
    return points


def _add_table(tables: dict[int, tuple[Record, Floats]], head: Record, points: Floats) -> None:
    earlier = tables.setdefault(head.whole(0, "the table's number"), (head, points))[0]
    if earlier is not head:
        raise head.fault(f"a table with this number is also on line {earlier.line}")


def _require_own_tables(rop: Rop) -> None:
    """A dispatch table that several units share prices their total, which no unit's curve can."""
    first: dict[int, Record] = {}
    for unit in rop.units.values():
        if (other := first.setdefault(unit.whole(3, "DSPTBL"), unit)) is not unit:
            raise unit.fault(
                f"this unit shares its dispatch table with the one on line {other.line}; give each "
                "its own, which may have the same cost table"
            )
