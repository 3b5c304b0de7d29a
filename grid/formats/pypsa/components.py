"""One kind of a network's components, with its numbers checked, and a record of what was read."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from grid.errors import InputError
from grid.formats import capacity
from grid.support.arrays import Bools, Floats, Ints
from grid.support.wording import listing, quoted

_LARGEST = 1e12
_LONGEST_NAME = 200  # a text array gives every name the room of the longest
_NAMED = 3


class Components:
    """The active rows of a table such as `generators`. Arrays run over those."""

    def __init__(self, source: str, network: Any, kind: str) -> None:
        self.source, self.kind, self.read = source, kind, {"active"}
        self._own, self._snapshots = network.components[kind], network.snapshots
        table = self._own.static
        names = [str(name) for name in table.index]
        longest = max(map(len, names), default=0)
        capacity.require_within(source, f"characters in a name of {kind}", longest, _LONGEST_NAME)
        self.all_names = np.array(names, dtype=np.str_)
        if table.index.has_duplicates:
            twice = quoted(str(table.index[table.index.duplicated()][0]))
            raise InputError(f"{source}: {kind}: {twice} is listed twice")
        active = np.array(table.get("active", np.ones(len(table))), dtype=bool)
        self.rows: Ints = np.flatnonzero(active) + 1
        self._table, self.names = table[active], self.all_names[active]

    def __len__(self) -> int:
        return len(self.rows)

    def refuse(self, wrong: Bools, cause: str) -> None:
        """`wrong` is (components,), or (snapshots, components)."""
        for *when, place in np.argwhere(wrong)[:1].tolist():
            at = f" at {self._snapshots[when[0]]}" if when and len(wrong) > 1 else ""
            name = quoted(str(self.names[place]))
            raise InputError(f"{self.source}: {self.kind}, {name}{at}: {cause}")

    def among(self, chosen: Bools) -> str:
        """The chosen ones, for a notice."""
        names = [quoted(name) for name in self.names[np.atleast_2d(chosen).any(axis=0)].tolist()]
        return f"{self.kind} {listing(names, _NAMED)}"

    def texts(self, attribute: str) -> list[str]:
        self.read.add(attribute)
        return [str(cell) for cell in self._table[attribute].fillna("").tolist()]

    def buses(self, attribute: str, buses: "Components") -> Ints:
        """Positions in the table of buses."""
        places = {name: place for place, name in enumerate(buses.names.tolist())}
        named = self.texts(attribute)
        found = np.array([places.get(name, -1) for name in named], dtype=np.int64)
        for place in np.flatnonzero(found < 0)[:1].tolist():
            self.refuse(found < 0, f"its {attribute}, {quoted(named[place])}, is not in buses")
        return found

    def series(self, attribute: str, blank: bool = False) -> Floats:
        """(snapshots, components), or one row if nothing varies. With `blank`, NaN is allowed."""
        self.read.add(attribute)
        values = self._numbers(attribute, self._table.get(attribute, np.full(len(self), np.nan)))
        values, given = values[None], self._own.dynamic.get(attribute)
        if given is not None and len(given.columns):
            self._require_known(attribute, given.columns)
            places = self._table.index.get_indexer(given.columns)
            cells = len(self._snapshots) * len(self)
            what = f"snapshots times {self.kind}"
            capacity.require_within(self.source, what, cells, capacity.TABLE_CELLS)
            values = np.repeat(values, len(self._snapshots), axis=0)
            timed = self._numbers(attribute, given.reindex(self._snapshots))
            values[:, places[places >= 0]] = timed[:, places >= 0]
        sound = (np.abs(values) <= _LARGEST) | (blank & ~np.isfinite(values))
        self.refuse(~sound, f"{attribute} is missing, infinite or too large")
        return values if varies(values).any() else values[:1]

    def fixed(self, attribute: str, blank: bool = False) -> Floats:
        """(components,), for what scopf cannot vary."""
        values = self.series(attribute, blank)
        self.refuse(varies(values), f"{attribute} varies with time, which scopf cannot model")
        first: Floats = values[0]
        return first

    def not_negative(self, attribute: str) -> Floats:
        values = self.fixed(attribute)
        self.refuse(values < 0, f"{attribute} cannot be negative")
        return values

    def drawn_at_buses(self, attribute: str, buses: "Components", blank: bool = False) -> Floats:
        """A series summed by `sign` over what is at each bus: (snapshots, buses), or one row."""
        at = self.buses("bus", buses), np.arange(len(self))
        shares = sparse.csr_array((-self.fixed("sign"), at), shape=(len(buses), len(self)))
        drawn: Floats = (shares @ self.series(attribute, blank).T).T
        return drawn

    def by_row(self, values: NDArray[Any], inactive: float = 0) -> NDArray[Any]:
        """(components, ...) spread over the rows of the whole table."""
        whole = np.full((len(self.all_names), *values.shape[1:]), inactive, dtype=values.dtype)
        whole[self.rows - 1] = values
        return whole

    def unread(self) -> dict[str, Bools]:
        """Each input that was not read and is not at its default, with who has it."""
        defaults, found = self._own.defaults, {}
        inputs = defaults[defaults["status"].str.startswith("Input")]
        for attribute, default in inputs["default"].items():
            if attribute in self.read or attribute not in self._table:
                continue
            column = self._table[attribute]
            differs = np.array(column.notna() & (column != default), dtype=bool)
            if (given := self._own.dynamic.get(attribute)) is not None:
                timed = (given.notna() & (given != default)).any()
                differs |= self._table.index.isin(given.columns[timed.to_numpy(dtype=bool)])
            found[attribute] = differs
        for attribute, curves in getattr(self._own, "piecewise", {}).items():
            names = curves.columns.get_level_values(0)
            found[f"a piecewise {attribute}"] = self._table.index.isin(names)
        return {attribute: differs for attribute, differs in found.items() if differs.any()}

    def _require_known(self, attribute: str, columns: Any) -> None:
        odd = columns[~columns.isin(self._own.static.index) | columns.duplicated()]
        if len(odd):
            raise InputError(
                f"{self.source}: {self.kind}-{attribute} has a column {quoted(str(odd[0]))} that "
                f"is repeated, or is not in {self.kind}"
            )

    def _numbers(self, attribute: str, cells: Any) -> Floats:
        try:
            return np.array(cells, dtype=float)
        except (TypeError, ValueError) as error:
            cause = f"{attribute} must be numbers ({error})"
            raise InputError(f"{self.source}: {self.kind}: {cause}") from error


def at_snapshot(values: Floats, snapshot: int) -> Floats:
    """A row of (snapshots, components), or the one row that holds for all."""
    row: Floats = values[min(snapshot, len(values) - 1)]
    return row


def varies(values: Floats) -> Bools:
    """Which columns of (snapshots, components) are not the same throughout."""
    same = (values == values[0]) | (np.isnan(values) & np.isnan(values[0]))
    differs: Bools = ~same.all(axis=0)
    return differs
