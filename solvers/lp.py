"""A HiGHS linear program that stays alive: it grows, and re-solves from its last basis."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike

from grid.arrays import Floats, Ints

INF = np.inf
_STATUS = highspy.HighsModelStatus
_SETTLED = (_STATUS.kOptimal, _STATUS.kInfeasible, _STATUS.kObjectiveBound, _STATUS.kTimeLimit)
_NEGLIGIBLE = 1e-9  # HiGHS drops smaller coefficients itself

# The models are small, well scaled in MW and re-solved often, so set-up costs more than pivoting.
_OPTIONS: dict[str, bool | int | str] = {
    "output_flag": False,
    "threads": 1,
    "presolve": "off",
    "solver": "simplex",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
}


class OutOfTime(Exception):
    """The time limit passed."""


class SolverError(RuntimeError):
    """A solver gave no answer that can be trusted."""


@dataclass(frozen=True, eq=False)
class Solution:
    """A solution. HiGHS copies each vector out on request, so the duals are fetched on demand."""

    value: float
    x: Floats
    raw: Any = None  # HiGHS's own solution; a MILP's has none

    @cached_property
    def row_duals(self) -> Floats:
        return np.array(self.raw.row_dual, dtype=float)

    def duals(self, rows: Ints) -> Floats:
        """The duals of these rows, or zeros if the solution is a MILP's."""
        return np.zeros(len(rows)) if self.raw is None else self.row_duals[rows]


class LiveLp:
    """Minimise c x subject to row and column bounds."""

    def __init__(self) -> None:
        self.highs: Any = highspy.Highs()  # its stubs lack some of its methods
        for option, value in _OPTIONS.items():
            self.highs.setOptionValue(option, value)
        self.columns = self.rows = 0

    def add_columns(self, count: int, cost: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> Ints:
        """Add columns that no row uses yet, and return their indices."""
        none = np.zeros(0, dtype=np.int32)
        vectors = (_filled(count, values) for values in (cost, lower, upper))
        _accepted(self.highs.addCols(count, *vectors, 0, none, none, np.zeros(0)))
        self.columns += count
        return np.arange(self.columns - count, self.columns)

    def add_column(self, upper: float, rows: Ints, values: Floats) -> int:
        """Add a column in [0, upper], free of cost, to rows that exist."""
        used = np.abs(values) > _NEGLIGIBLE
        entries = (int(used.sum()), rows[used].astype(np.int32), values[used])
        _accepted(self.highs.addCol(0.0, 0.0, upper, *entries))
        self.columns += 1
        return self.columns - 1

    def add_rows(
        self, terms: list[tuple[ArrayLike, ArrayLike]], lower: ArrayLike, upper: ArrayLike
    ) -> Ints:
        """Add rows lower <= Σ coefficients x[columns] <= upper, and return their indices.

        Each term is (columns, coefficients), which broadcast to (rows,) or to (rows, width). The
        first term sets the number of rows. A row may repeat a column only with coefficient 0.
        """
        shapes = [np.broadcast(*term).shape for term in terms]
        count = shapes[0][0]
        widths = [shape[1] if len(shape) == 2 else 1 for shape in shapes]
        columns = np.empty((count, sum(widths)), dtype=np.int32)
        values = np.empty(columns.shape)
        start = 0
        for (index, value), shape, width in zip(terms, shapes, widths, strict=True):
            place = slice(start, start + width) if len(shape) == 2 else start
            columns[:, place], values[:, place] = index, value
            start += width
        used = np.abs(values) > _NEGLIGIBLE
        lengths = used.sum(axis=1)
        starts = (np.cumsum(lengths) - lengths).astype(np.int32)
        bounds = _filled(count, lower), _filled(count, upper)
        entries = int(lengths.sum()), starts, columns[used], values[used]
        _accepted(self.highs.addRows(count, *bounds, *entries))
        self.rows += count
        return np.arange(self.rows - count, self.rows)

    def bound_column(self, column: int, lower: float, upper: float) -> None:
        _accepted(self.highs.changeColBounds(column, lower, upper))

    def bound_row(self, row: int, lower: float, upper: float) -> None:
        _accepted(self.highs.changeRowBounds(row, lower, upper))

    def solve(self, seconds: float = INF, cutoff: float = INF) -> Solution | None:
        """The optimum, or None where it is proven that no solution costs less than `cutoff`."""
        highs = self.highs
        highs.setOptionValue("objective_bound", cutoff)
        highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
        highs.run()
        status = highs.getModelStatus()
        if status not in _SETTLED:
            status = self._solve_afresh()
        if status == _STATUS.kTimeLimit:
            raise OutOfTime
        if status != _STATUS.kOptimal:
            return None
        value = highs.getObjectiveValue()
        if value >= cutoff:
            return None
        raw = highs.getSolution()
        return Solution(value, np.array(raw.col_value, dtype=float), raw)

    def _solve_afresh(self) -> highspy.HighsModelStatus:
        """Drop a basis that has gone bad numerically, and try the slower, sturdier ways."""
        highs = self.highs
        for solver in ("simplex", "ipm"):
            sturdy = {"presolve": "on", "simplex_scale_strategy": 2, "solver": solver}
            highs.clearSolver()
            for option, value in sturdy.items():
                highs.setOptionValue(option, value)
            highs.run()
            for option in sturdy:
                highs.setOptionValue(option, _OPTIONS[option])
            if highs.getModelStatus() in _SETTLED:
                return highs.getModelStatus()
        raise SolverError(f"HiGHS ended with '{highs.modelStatusToString(highs.getModelStatus())}'")


def _filled(count: int, values: ArrayLike) -> Floats:
    filled = np.empty(count)
    filled[:] = values
    return filled


def _accepted(status: highspy.HighsStatus) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused a change to the model")
