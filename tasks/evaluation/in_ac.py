"""How each model's dispatches fare in AC: as they are, and made to pass there."""

import time

import numpy as np

from solvers.answers.answer import Answer
from solvers.answers.answerer import Answerer
from solvers.answers.in_ac import ac_figures
from solvers.answers.questions import Questions, Request
from solvers.settings import SolverSettings
from tasks.evaluation.batches import Record, Seeder
from tasks.evaluation.table import Table, median, worst

STAGES = ("prediction", "descent", "descent with --ac")


def fare(answerer: Answerer, seeder: Seeder, count: int, settings: SolverSettings) -> list[Record]:
    """For each of the first `count` instances, a record for each of STAGES."""

    def answered(request: Request, asked: Questions) -> Answer:
        (answer,) = answerer.answers(request, asked)
        answer.outcome.uninterrupted()
        return answer

    check, records = Request("check", every_breach=False, ac=True), []
    answerer.prepare(check)
    for row in range(count):
        asked, started = seeder(slice(row, row + 1)), time.thread_time()
        answers = [answered(check, asked)]
        times = [started, time.thread_time()]
        secure = answered(Request("recover", settings, every_breach=False), asked).outcome
        dispatch = None if secure.dispatch_mw is None else secure.dispatch_mw[None]
        answers.append(answered(check, Questions(asked.conditions, dispatch, secure.held[None])))
        times.append(time.thread_time())
        answers.append(answered(Request("recover", settings, every_breach=False, ac=True), asked))
        times.append(time.thread_time())
        records += [
            {"stage": stage, "secure": answer.outcome.secure, "seconds": seconds}
            | ac_figures(answer)
            for stage, answer, seconds in zip(STAGES, answers, np.diff(times).tolist(), strict=True)
        ]
    return records


def ac_figures_of(records: list[Record], stage: str) -> dict[str, float | None]:
    """Of one model at one stage. A figure leaves out the instances that lack it."""

    def known(name: str) -> np.ndarray:
        return np.array([r[name] for r in records if r["stage"] == stage and r[name] is not None])

    return {
        "instances": len(known("secure")),
        "secure": int(known("secure").sum()),
        "with_unsolved_states": int((known("unsolved_count") > 0).sum()),
        "median_loading_pct": median(100 * known("worst_loading")),
        "worst_loading_pct": worst(100 * known("worst_loading")),
        "highest_signal": worst(known("highest_signal")),
        "median_losses_mw": median(known("losses_mw")),
        "median_over_dc_pct": median(
            100 * known("cost_over_dc") / np.abs(known("dc_cost")).clip(1)
        ),
        "median_ms": median(1000 * known("seconds")),
    }


def ac_table(by_model: dict[str, list[Record]]) -> Table:
    headings = (
        *("instances", "secure in AC", "with unsolved states", "median loading %"),
        *("worst loading %", "highest signal", "median losses MW", "cost over DC %", "median ms"),
    )
    rows = [
        {"model": title, "dispatch": stage}
        | dict(zip(headings, ac_figures_of(records, stage).values(), strict=True))
        for title, records in by_model.items()
        for stage in STAGES
    ]
    note = (
        "Each dispatch as `check --ac` judges it. Loading is an instance's highest, in any state "
        "that has a solution. The first two rows of a model cover no losses, which their response "
        "must then make up. The last is what `dispatch --ac` gives. Times include the check, and "
        "not the prediction."
    )
    return Table("ac", "In AC", note, rows)
