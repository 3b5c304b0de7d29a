"""Worker processes for solves, and the solver that each keeps between shards."""

import multiprocessing
import os
import queue
import signal
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from threadpoolctl import threadpool_limits

from grid.store import load_problem
from solvers.settings import SolverSettings
from tasks.errors import StageError
from tasks.workspace import file_digest

if TYPE_CHECKING:
    from solvers.solver import Solver

R = TypeVar("R")

_kept = threading.local()


def solver_for(grid_file: Path, settings: SolverSettings) -> "Solver":
    """A solver for a stored problem. The last one is kept, so a worker starts up only once."""
    from solvers.solver import Solver

    key = (file_digest(grid_file), settings)
    if getattr(_kept, "key", None) != key:
        _kept.key = _kept.solver = None  # frees the old one before the new one is built
        _kept.solver, _kept.key = Solver(load_problem(grid_file), settings), key
    solver: Solver = _kept.solver
    return solver


def single_threaded(function: Callable[[Any], R], job: Any) -> R:
    """Call `function(job)` with one BLAS thread: the cores belong to the other workers."""
    with threadpool_limits(1):
        return function(job)


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """Processes that fail one by one; in a shared pool, one death fails every pending job."""

    def __init__(self, count: int) -> None:
        self._context = multiprocessing.get_context("spawn")
        self._lifeline, self._owner = self._context.Pipe(duplex=False)
        self._idle: queue.SimpleQueue[ProcessPoolExecutor] = queue.SimpleQueue()
        for _ in range(count):
            self._idle.put(self._new_worker())

    def call(self, function: Callable[[Any], R], job: Any) -> R:
        """Run `function(job)` on the next idle worker. Safe to call from many threads."""
        worker = self._idle.get()
        try:
            if self._owner.closed:
                raise StageError("the run was stopped")
            return worker.submit(single_threaded, function, job).result()
        except BrokenProcessPool:
            worker.shutdown(wait=False)
            worker = self._new_worker()
            raise StageError("its worker process died (killed, or out of memory)") from None
        finally:
            self._idle.put(worker)

    def close(self) -> None:
        """End every worker at once, busy or not."""
        self._owner.close()
        while not self._idle.empty():
            self._idle.get().shutdown()

    def _new_worker(self) -> ProcessPoolExecutor:
        return ProcessPoolExecutor(1, self._context, _start_worker, (self._lifeline,))


def _start_worker(lifeline: Any) -> None:
    # Ctrl-C must reach the owner alone: a solve would take it as "return the best so far".
    os.setsid()
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def exit_with_owner() -> None:
        lifeline.poll(None)
        os._exit(0)

    threading.Thread(target=exit_with_owner, daemon=True).start()
