"""A table of instances with what is asked of it, and the answers that it has so far."""

import math
import threading
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from grid.condition_tables import ConditionTable
from grid.conditions import Conditions
from grid.coupling import Past
from grid.errors import notify
from grid.formats.npz import save_problem
from grid.held import NOT_SET, Held
from grid.support.arrays import Floats
from grid.support.identity import identity
from solvers.answers.answer import Answer
from solvers.answers.answerer import DIAGNOSES, Answerer
from solvers.answers.auditing import Auditor
from solvers.answers.in_ac import require_ac
from solvers.answers.ladder import is_proven
from solvers.answers.naming import Naming, size_words
from solvers.answers.questions import (
    Model,
    Questions,
    Request,
    own_dispatch,
    predicted,
    unlike_training,
)
from solvers.answers.records import Record, answer_record
from solvers.answers.ties import IN_TURN, instance_name, manner_of, ties_of
from tasks.study.chunks import GRID, Job, approached, journal_name
from tasks.study.journal import Journals
from tasks.study.rolling import unused_options, windows_over
from tasks.study.settings import WindowSettings

CODE = ("grid", "solvers", "models", "tasks/study")
"""The folders whose code decides a kept answer."""

_MOST_SOLVES, _CHECKS = 32, 128  # in a chunk
_MOST_PLANS = 2  # each takes seconds, and gains nothing from the one before
_NUMBERS_AT_ONCE = 4_000_000


@dataclass(frozen=True, eq=False)
class Row:
    """An answer, and its instance's place in the table from 0."""

    position: int
    answer: Answer


class Study:
    """The chunks depend on the table alone, so no result depends on who answers which.

    `explain_seconds` limits each diagnosis. Until `keep_in` is called, answers stay in memory.
    """

    def __init__(
        self,
        answerer: Answerer,
        table: ConditionTable,
        request: Request,
        model: Model | None = None,
        explain: bool = True,
        windows: WindowSettings | None = None,
    ) -> None:
        self.answerer = answerer.on(table.problem)
        self.problem, self.naming = self.answerer.problem, Naming(self.answerer.problem)
        windows = windows or WindowSettings()
        self.table, self.model = table, model
        self.request = replace(request, window_gap=windows.window_gap)
        self.explain, self.explain_seconds = explain, request.settings.time_limit
        self._own_mw: Floats | None = None  # the dispatch of every instance
        if not request.from_dispatch:
            table.require_costs()
        elif not table.dispatches_given:
            self._own_mw = own_dispatch(request, self.problem)
        self.journals = Journals(None)
        self.cut_short: dict[int, Answer] = {}  # the best so far, where Ctrl-C ended a solve
        # Longer chunks have more warm starts, and more chunks keep more workers busy.
        solves = min(math.isqrt(len(table)), _MOST_SOLVES)
        size = _CHECKS if request.method in ("check", "predict") and not request.ac else solves
        self._manner = manner_of(table, request.method)
        if self._manner == "alone":
            size = min(size, _MOST_PLANS)
        self.chunks = _ranges(len(table), size)
        self._seen = self.chunks  # each chunk with its look-ahead
        require_ac(request, self.problem)
        if self._manner == "planned":
            self.chunks, self._seen = map(
                list, zip(*windows_over(table.hours, windows), strict=True)
            )
        for notice in unused_options(table, self._manner, windows):
            notify(notice)
        self._diagnosed: dict[int, Answer] = {}
        self._reading = threading.Lock()

    def __len__(self) -> int:
        return len(self.table)

    @property
    def coupled(self) -> bool:
        """Whether each answer has a step: its commitment, its starts and the energy stored."""
        return self.table.coupled

    @property
    def in_turn(self) -> bool:
        """Whether a chunk can be asked only once the one before it is answered."""
        return self._manner in IN_TURN

    def id(self, position: int) -> Any:
        return self.table.ids[position] if self.table.ids else None

    def name(self, position: int) -> str:
        """An instance's id as words."""
        return instance_name(self.table, position)

    def size_words(self) -> str:
        if self.problem.case.commit == "optimise":
            return size_words(self.problem, (*self.table.varies, "commitment"))
        if len(self) == 1:
            return size_words(self.problem.under(self.table.take(0)))
        return size_words(self.problem, self.table.varies)

    def as_far_as(self, earlier: Request) -> "Study":
        """A view of the answers that an earlier pass has left, with no diagnoses."""
        view = copy(self)
        view.request, view.explain = earlier, False
        return view

    def identity(self) -> str:
        """A digest of everything that decides the answers, but for the code."""
        # A DataFrame's ids may be of any type.
        table = replace(self.table, ids=[repr(self.table.ids)])
        return identity(self.problem, table, self.request, self.model, self.chunks, self._seen)

    def keep_in(self, folder: Path) -> None:
        """Keep answers in a folder of this identity's own, and go on from those that it has."""
        self.journals = Journals(folder)

    def range_notice(self) -> str | None:
        """Words for instances unlike those that the model was trained on."""
        if self.model is None:
            return None
        for rows, conditions in self._blocks():
            if notice := unlike_training(self.model, self.problem.case, conditions):
                among = f"among instances {rows.start + 1:,} to {rows.stop:,}, "
                return among * (len(rows) < len(self)) + notice
        return None

    def auditor(self) -> Auditor:
        """For one pass over the kept answers."""
        return Auditor(self.table, self.request.method)

    def questions(self, number: int, past: Past | None = None) -> Questions:
        """If the study goes `in_turn`, `past` is what the chunks before this one have left."""
        chunk, seen, table, manner = (
            self.chunks[number],
            self._seen[number],
            self.table,
            self._manner,
        )
        assert past or not (number and self.in_turn)
        rows = slice(chunk.start, chunk.stop)
        with self._reading:
            # Laid out as a worker reads them from a file, so that sums round alike.
            arrays = table.take(slice(seen.start, seen.stop)).arrays()
            whole = Conditions(**{name: _own(values) for name, values in arrays.items()})
            ties = ties_of(table, manner, whole, chunk, past or table.before) if manner else None
            conditions = whole[: len(chunk)]
            if self.model and not self.has_chunk(number, replace(self.request, method="approach")):
                return replace(predicted(self.model, self.problem.case, conditions), ties=ties)
        dispatch, held = None, NOT_SET
        if table.dispatches_given and table.dispatch_mw is not None:
            dispatch = _own(table.dispatch_mw[rows])
            held = Held(**{name: _own(part) for name, part in table.held[rows].parts().items()})
        if self._own_mw is not None:
            dispatch = np.tile(self._own_mw, (len(chunk), 1))
        return Questions(conditions, dispatch, held, ties=ties)

    def job(self, request: Request) -> Job:
        """Store the problem, for other processes to answer chunks of it."""
        folder = self.journals.folder
        assert folder is not None
        save_problem(replace(self.problem, whole=None), folder / GRID)
        return Job(folder, request)

    def done(self, request: Request) -> list[int]:
        """How many rows of each chunk have their answer."""
        return [self.count(number, request) for number in range(len(self.chunks))]

    def count(self, number: int, request: Request) -> int:
        """The same for one chunk."""
        return self._usable(number, self.journals.count(journal_name(number, request.method)))

    def kept(self, number: int, request: Request) -> list[Answer]:
        """The answers that `count` counts, before their audit."""
        answers = self.journals.read(journal_name(number, request.method))
        return answers[: self._usable(number, len(answers))]

    def has_chunk(self, number: int, request: Request) -> bool:
        """Whether every row of a chunk has its answer in the journal."""
        return self.count(number, request) == len(self.chunks[number])

    def row(self, position: int, answer: Answer) -> Row:
        """An audited answer as it is put out. They come in order; the first few are diagnosed."""
        if answer.outcome.status == "infeasible" and self.explain and not answer.planned:
            self._diagnose(position, answer)
        return Row(position, self._diagnosed.get(position, answer))

    def blocks(self, start: int = 0) -> Iterator[list[Row]]:
        """Every row from `start`, a chunk at a time. One that is unfinished has its best so far."""
        auditor = self.auditor()
        for number, chunk in enumerate(self.chunks):
            if chunk.stop > start or self.coupled:
                answers = map(auditor.audited, self._best_so_far(number))
                pairs = zip(chunk, answers, strict=True)
                if block := [self.row(*pair) for pair in pairs if pair[0] >= start]:
                    yield block

    def rows(self, start: int = 0) -> Iterator[Row]:
        return (row for block in self.blocks(start) for row in block)

    def conditions(self, rows: Row | Sequence[Row]) -> Conditions:
        """A row's conditions, or those of many, with the commitment that was chosen written in."""
        if isinstance(rows, Row):
            return self.conditions([rows])[0]
        given, case = self.table.take([row.position for row in rows]), self.problem.case
        if case.commit != "optimise":
            return given
        on = np.array(np.broadcast_to(given.units_on(case), (len(rows), case.units)), dtype=float)
        for place, row in enumerate(rows):
            if (chosen := row.answer.commitment) is not None:
                on[place] = chosen
        return replace(given, commitment=on)

    def record(self, row: Row) -> Record:
        """The `--json` object."""
        hours, id = self.table.hours[row.position], self.id(row.position)
        return answer_record(self.naming, row.answer, hours, id, self.table.left_out)

    def _best_so_far(self, number: int) -> list[Answer]:
        chunk, answers = self.chunks[number], self.kept(number, self.request)
        if len(answers) == len(chunk):
            return answers
        recovered = approached(self.journals, number, self.request)
        for position in chunk[len(answers) :]:
            if position in self.cut_short:
                answers.append(self.cut_short[position])
            elif len(answers) < len(recovered):
                first = recovered[len(answers)]
                cut = not is_proven(first.outcome, self.request.settings.gap) or self.request.prices
                answers.append(replace(first, outcome=replace(first.outcome, interrupted=cut)))
            else:
                answers.append(self.answerer.unanswered(self.table.take(position)))
        return answers

    def _usable(self, number: int, count: int) -> int:
        """Under a time limit a second plan may differ from the first, so a part is of no use."""
        return 0 if self._manner == "planned" and count < len(self.chunks[number]) else count

    def _diagnose(self, position: int, answer: Answer) -> None:
        if position in self._diagnosed:
            return
        if len(self._diagnosed) == DIAGNOSES:
            self.explain = False
            notify(f"only the first {DIAGNOSES} infeasible instances are diagnosed")
            return
        conditions = self.table.take(position)
        self._diagnosed[position] = self.answerer.explained(
            answer, conditions, self.explain_seconds
        )

    def _blocks(self) -> Iterator[tuple[range, Conditions]]:
        case = self.problem.case
        size = max(_NUMBERS_AT_ONCE // (case.buses + case.branches), 1)
        for rows in _ranges(len(self), size):
            yield rows, self.table.take(slice(rows.start, rows.stop))


def _ranges(count: int, size: int) -> list[range]:
    return [range(start, min(start + size, count)) for start in range(0, count, size)]


def _own(values: Floats) -> Floats:
    return np.array(values, dtype=float, order="C")
