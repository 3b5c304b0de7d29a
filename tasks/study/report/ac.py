"""What the AC check found, beside what the DC model has: over a study, or in one instance."""

from typing import Any

import numpy as np

from grid.ac.findings import AC_KINDS, NOMINAL, Profile
from grid.conditions import Conditions
from grid.problem import TOLERANCE_MW
from grid.support.arrays import Floats
from solvers.answers.answer import Answer
from solvers.answers.in_ac import ac_figures
from tasks.study.study import Study

_UNSOLVED = -1  # among the kinds


class AcOverview:
    """Each figure at its worst over the instances that are added."""

    def __init__(self, study: Study) -> None:
        self._study, case = study, study.problem.case
        self.failing = self.unsolved = 0  # instances
        self._loadings = np.zeros((4, case.branches))  # DC and AC with no outage, then at worst
        self._worst_outage = np.full(case.branches, NOMINAL)
        self._voltages = np.full((4, case.buses), np.nan)  # lowest and highest: nominal, and ever
        self._breaches: dict[tuple[int, int, int], tuple[float, float, float, float]] = {}

    def add(self, answer: Answer, conditions: Conditions, hours: float) -> dict[str, Any]:
        """Returns the instance's place in each series."""
        assert answer.ac is not None
        found, numbers = answer.ac.findings, ac_figures(answer)
        self.failing += not found.secure
        self.unsolved += len(found.unsolved) > 0
        columns = (
            column.tolist() for column in vars(found.breaches[: found.breach_count]).values()
        )
        unsolved = [
            (_UNSOLVED, code, -1, np.nan, np.nan, np.nan) for code in found.unsolved.tolist()
        ]
        for kind, code, element, value, limit, excess in [*zip(*columns, strict=True), *unsolved]:
            before, *worst = self._breaches.get((kind, code, element), (0.0, excess, value, limit))
            worst = [excess, value, limit] if excess > worst[0] else worst
            self._breaches[kind, code, element] = (before + hours, worst[0], worst[1], worst[2])
        if profile := found.profile:
            in_dc = self._dc_loadings(answer, answer.ac.as_checked(conditions))
            self._add_profile(profile, in_dc)
            numbers["percent"] = 100 * profile.worst_loading.max(initial=0.0)
            numbers["dc_percent"] = 100 * in_dc.max(initial=0.0)
        return {f"ac_{name}": value for name, value in numbers.items()}

    def tables(self, most: int) -> dict[str, tuple[list[dict[str, Any]], int]]:
        """Each with how many rows it has in all."""
        naming, case = self._study.naming, self._study.problem.case
        assert case.ac is not None
        ranked = sorted(self._breaches.items(), key=lambda x: (x[0][0] >= 0, -x[1][0], -x[1][1]))
        breaches = [
            {
                "state": naming.state(naming.outage(code)),
                "limit": "no solution" if kind < 0 else naming.limit(AC_KINDS[kind], element),
                "hours": hours,
                "excess": excess,
                "loading": abs(value / limit) if limit else np.nan,
            }
            for (kind, code, element), (hours, excess, value, limit) in ranked[:most]
        ]
        loaded = np.argsort(-self._loadings[3], kind="stable")[: (self._loadings[3] > 0).sum()]
        branches = [
            {"name": case.branch_name(branch), "loadings": self._loadings[:, branch]}
            | {"state": naming.state(naming.outage(int(self._worst_outage[branch])))}
            for branch in loaded[:most].tolist()
        ]
        limits = case.ac.voltage_range_pu
        room = np.minimum(self._voltages[2] - limits[:, 0], limits[:, 1] - self._voltages[3])
        live = np.argsort(np.where(limits[:, 1] > 0, room, np.inf), kind="stable")  # 0: no range
        live = live[~np.isnan(self._voltages[0, live])]
        buses = [
            {"id": naming.bus(bus), "voltages": self._voltages[:, bus], "range": limits[bus]}
            for bus in live[:most].tolist()
        ]
        return {
            "breaches": (breaches, len(ranked)),
            "branches": (branches, len(loaded)),
            "buses": (buses, len(live)),
        }

    def _add_profile(self, profile: Profile, in_dc: Floats) -> None:
        worse = profile.worst_loading > self._loadings[3]
        self._worst_outage[worse] = profile.worst_outage[worse]
        own = [in_dc[0], profile.loading, in_dc[1], profile.worst_loading]
        self._loadings = np.maximum(self._loadings, own)
        lowest, highest = self._voltages[::2], self._voltages[1::2]
        np.fmin(lowest, [profile.voltage_pu, profile.lowest_pu], out=lowest)
        np.fmax(highest, [profile.voltage_pu, profile.highest_pu], out=highest)

    def _dc_loadings(self, answer: Answer, conditions: Conditions) -> Floats:
        """(2, branches): with no outage, and at worst."""
        checker, dispatch = self._study.answerer.checker, answer.outcome.dispatch_mw
        assert dispatch is not None
        verdict = checker.check(conditions, dispatch, 0, answer.outcome.held)
        problem = verdict.problem
        nominal = worst = np.abs(verdict.flows_mw) / np.maximum(problem.limit_mw, TOLERANCE_MW)
        after = np.maximum(problem.outage_limit_mw, TOLERANCE_MW)
        for _, flows in checker.outage_flows(conditions, dispatch, answer.outcome.held):
            worst = np.maximum(worst, np.abs(flows).max(axis=0, initial=0.0) / after)
        return np.array([nominal, worst])
