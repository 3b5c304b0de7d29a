"""A study in a few numbers. Sums weight each instance by its length."""

from collections import Counter, defaultdict

from grid.support.wording import counted, duration
from solvers.answers.answer import RUNGS, Answer, Rung
from solvers.answers.in_ac import ac_figures
from solvers.answers.records import figures, redispatch_figures

RUNG_WORDS = dict(zip(RUNGS, ("the prediction", "the descent", "the exact solver"), strict=True))

_SUMMED = {
    "load_mw": ("load", "MWh"),
    "cost": ("cost", "$"),
    "generation_cost": ("  for generation", "$"),
    "start_cost": ("  for starts", "$"),
    "overload_cost": ("  for overloads", "$"),
    "shortfall_cost": ("  for shortfall", "$"),
    "security_cost": ("cost of security", "$"),
    "cost_over_dc": ("cost of AC over DC", "$"),
    "losses_mw": ("losses", "MWh"),
    "redispatch_mw": ("redispatch", "MWh"),
    "unserved_mw": ("unserved load", "MWh"),
    "shed_mw": ("shed load", "MWh"),
    "surplus_mw": ("surplus", "MWh"),
    "missing_response_mw": ("missing response", "MWh"),
}
_MAY_BE_UNKNOWN = ("security_cost", "cost_over_dc", "losses_mw")  # any other is 0 if it is None


class Totals:
    """Statuses of all instances, and sums over those with a dispatch. `cost` includes starts."""

    def __init__(self) -> None:
        self.statuses: Counter[str] = Counter()
        self.rungs: Counter[str] = Counter()
        self.sums: dict[str, float] = defaultdict(float)
        self.dispatched, self.hours = 0, 0.0
        self._known: Counter[str] = Counter()  # the instances in each sum
        self._lengths: set[float] = set()
        self.largest_gap: float | None = None
        self.largest_window_gap: float | None = None

    def add(self, answer: Answer, hours: float) -> None:
        self.statuses[answer.outcome.status] += 1
        if answer.rung:
            self.rungs[answer.rung] += 1
        if answer.findings is None:
            return
        self.dispatched += 1
        self.hours += float(hours)
        self._lengths.add(float(hours))
        numbers = figures(answer) | redispatch_figures(answer)
        numbers |= ac_figures(answer) if answer.ac else {}
        numbers["security_cost"] = answer.prices.security_cost if answer.prices else None
        numbers["shed_mw"] = answer.findings.shed_mw or None
        for name in _SUMMED:
            if (value := numbers.get(name)) is not None:
                self.sums[name] += value * float(hours)
                self._known[name] += 1
        if answer.start_cost is not None:  # paid once, however long the instance
            self.sums["start_cost"] += answer.start_cost
            self.sums["cost"] += answer.start_cost
        if answer.window_gap is not None:
            self.largest_window_gap = max(answer.window_gap, self.largest_window_gap or 0.0)
        if (gap := numbers["gap"]) is not None:
            self.largest_gap = max(gap, self.largest_gap or 0.0)

    @property
    def count(self) -> int:
        return self.statuses.total()

    @property
    def secure_count(self) -> int:
        return self.statuses["optimal"] + self.statuses["secure"]

    @property
    def secure(self) -> bool:
        return self.secure_count == self.count

    @property
    def tally(self) -> str:
        """'24 instances: 23 optimal, 1 infeasible'."""
        counts = ", ".join(f"{count:,} {status}" for status, count in self.statuses.most_common())
        return f"{counted(self.count, 'instance')}: {counts}"

    @property
    def heading(self) -> str:
        which = "" if self.dispatched == self.count else " with a dispatch"
        length = f"over {duration(3600 * self.hours)}"
        if self._lengths <= {1.0}:
            length = "at an hour each"
        elif len(self._lengths) == 1:
            length = f"at {duration(3600 * min(self._lengths))} each, {length}"
        return f"Totals of {counted(self.dispatched, 'instance')}{which}, {length}"

    def coverage(self, name: str) -> str:
        """' in the 3 instances where that is known', if a sum leaves some dispatches out."""
        if name not in _MAY_BE_UNKNOWN or self._known[name] == self.dispatched:
            return ""
        return f" in the {counted(self._known[name], 'instance')} where that is known"

    def lines(self) -> list[tuple[str, str, str]]:
        """The label, amount and unit of each total that says something."""
        sums = {name: self.sums[name] for name in _SUMMED if name in self.sums}
        if abs(sums.get("cost", 0.0) - sums.get("generation_cost", 0.0)) < 0.005:
            sums.pop("generation_cost", None)
        lines = [
            (_SUMMED[name][0], f"{value:z,.2f}", _SUMMED[name][1] + self.coverage(name))
            for name, value in sums.items()
            if abs(value) >= 0.005 or name in ("cost", "security_cost", "redispatch_mw")
        ]
        if self.largest_gap is not None:
            lines.append(("largest gap", f"{100 * self.largest_gap:.3f}", "%"))
        if self.largest_window_gap is not None:
            lines.append(("largest window gap", f"{100 * self.largest_window_gap:.3f}", "%"))
        for rung, share in self.rung_shares.items():
            lines.append((f"by {RUNG_WORDS[rung]}", f"{100 * share:.1f}", "% of instances"))
        return lines

    @property
    def rung_shares(self) -> dict[Rung, float]:
        """The share of the instances that each rung of the ladder answered, if there was one."""
        return {rung: self.rungs[rung] / self.count for rung in RUNGS if self.rungs}

    def metrics(self) -> dict[str, float | None]:
        sums = {f"total_{name.replace('_mw', '_mwh')}": value for name, value in self.sums.items()}
        sums["total_hours"] = self.hours
        sums |= {f"share_{rung}": share for rung, share in self.rung_shares.items()}
        if self.largest_window_gap is not None:
            sums["largest_window_gap"] = self.largest_window_gap
        return {"instances": self.count, **self.statuses, **sums, "largest_gap": self.largest_gap}
