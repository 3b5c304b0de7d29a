"""Work through a command's instances so that Ctrl-C, or one failed solve, loses nothing."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from typing import Self

from grid.errors import notify
from scopf import inputs
from scopf.answers import Answer, with_reasons
from scopf.handles import Case
from scopf.outputs import Outputs
from solvers.lp import SolverError
from solvers.result import Outcome
from solvers.settings import SolverSettings

_DIAGNOSES = 3  # each takes a series of solves, and neighbouring instances fail alike
_UPDATE_SECONDS = 0.5  # between updates that only raise the bound


class Batch:
    """The best answer so far for each instance. Leaving the `with` block puts them all out."""

    def __init__(self, args: argparse.Namespace, case: Case, settings: SolverSettings) -> None:
        instances = inputs.instances(case._problem.case, args.loads, args.scale)
        self.outputs = Outputs(args, case, instances)
        self.loads_mw = instances.loads_mw
        self.answers = [
            Answer(case, loads, Outcome("unknown", 0.0), id)
            for id, loads in zip(instances.ids, self.loads_mw, strict=True)
        ]
        self.secure = False
        self._settings = settings
        self._explain = not args.no_explain
        self._prices = args.prices or args.report is not None
        self._finished = self._infeasible = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> bool:
        if kind not in (None, KeyboardInterrupt):
            return False
        for position in range(self._finished, len(self.answers)):
            self._keep(position, replace(self.answers[position].result, interrupted=True))
            self.outputs.final(position, self.answers[position])
        self.secure = self.outputs.close(self.answers)
        return True

    def attempt(self, position: int, work: Callable[[], Outcome]) -> Outcome:
        """Keep what `work` finds for an instance, or the best so far if the solver fails."""
        try:
            self._keep(position, work())
        except SolverError as error:
            notify(f"instance {position + 1}: the solver failed: {error}")
        result = self.answers[position].result
        if result.interrupted:
            raise KeyboardInterrupt  # the solver caught it, but it was meant for the whole batch
        return result

    def follow(self, position: int) -> Callable[[Outcome], None]:
        """A listener that keeps a proof's progress, and shows what is news."""
        shown = self.answers[position].result

        def listen(result: Outcome) -> None:
            nonlocal shown
            self._keep(position, result)
            cheaper = (shown.cost or 0.0) - (result.cost or 0.0) >= 0.005
            overdue = shown.lower_bound is None or result.seconds - shown.seconds > _UPDATE_SECONDS
            if cheaper or (overdue and result.lower_bound != shown.lower_bound):
                shown = result
                self.outputs.update(position, self.answers[position])

        return listen

    def finish(self, position: int) -> None:
        """Add the instance's prices or diagnosis, and show it. Instances finish in order."""
        answer = self.answers[position]
        if self._explain and answer.result.status == "infeasible":
            self._infeasible += 1
            if self._infeasible == _DIAGNOSES + 1:
                notify(f"only the first {_DIAGNOSES} infeasible instances are diagnosed")
        explain = self._explain and self._infeasible <= _DIAGNOSES
        try:
            answer = with_reasons(answer, self._settings, prices=self._prices, explain=explain)
        except SolverError as error:
            notify(f"instance {position + 1}: no prices or diagnosis: {error}")
        self.answers[position], self._finished = answer, position + 1
        self.outputs.final(position, answer)

    def _keep(self, position: int, result: Outcome) -> None:
        self.answers[position] = replace(self.answers[position], result=result)
