"""What `load_case` and `load_model` return: a problem, and the start-up work done for it."""

from functools import cached_property
from typing import TYPE_CHECKING

from grid.arrays import Floats, Ints
from grid.checker import Checker
from grid.errors import notify
from grid.problem import Problem
from grid.wording import counted, listing
from solvers.solver import Solver

if TYPE_CHECKING:
    from models.predictor import Predictor


class Case:
    """A grid with the outages it must survive. Reuse it: its factors are computed only once."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        if len(bridges := problem.case.branch_rows[problem.bridges_left_out]):
            notify(
                f"{self.name}: {counted(len(bridges), 'branch outage')} left out, because losing "
                f"a bridge splits the grid: branch {listing(bridges, 12)}"
            )

    @property
    def name(self) -> str:
        return self._problem.case.name

    @property
    def bus_ids(self) -> Ints:
        """The numbers of the buses in service, in the order that arrays of loads follow."""
        return self._problem.case.bus_ids.copy()

    @property
    def loads_mw(self) -> Floats:
        """The file's own load at each of those buses."""
        return self._problem.case.load_mw.copy()

    @cached_property
    def _solver(self) -> Solver:
        return Solver(self._problem)

    @cached_property
    def _checker(self) -> Checker:
        """Checking alone should not pay for the solver's start-up."""
        return self._solver.checker if "_solver" in vars(self) else Checker(self._problem)

    def __repr__(self) -> str:
        problem = self._problem
        parts = (
            counted(problem.case.buses, "bus", "buses"),
            counted(problem.case.units, "generator"),
            counted(problem.case.branches, "branch", "branches"),
            counted(len(problem.gen_outages), "generator outage"),
            counted(len(problem.branch_outages), "branch outage"),
        )
        return f"<Case {self.name}: {', '.join(parts)}>"


class Model:
    """A trained model, with the `case` it was trained for."""

    def __init__(self, predictor: "Predictor") -> None:
        self._predictor = predictor
        self.name: str = predictor.name
        self.case: Case = Case(predictor.problem)

    def __repr__(self) -> str:
        return f"<Model {self.name} for {self.case.name}>"
