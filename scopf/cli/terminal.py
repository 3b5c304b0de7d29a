"""Lines for the user, and under them one line that shows how a long command is getting on."""

import math
import os
import sys
import threading
import time
from collections.abc import Callable
from typing import NamedTuple, Self

QUIET_SECONDS = 1.0  # on a terminal; a quick command shows no progress
LOG_SECONDS = 10.0  # between lines where stderr is a file or a pipe

_SLOW_STEP_SHARE = 0.3  # of LOG_SECONDS: a step of the set-up that lasts this long is logged
_REFRESH_SECONDS = 0.2
_ERASE = "\r\x1b[K"

_writing = threading.RLock()
_status_shown = threading.Event()


def say(line: str) -> None:
    """Write a line to stderr."""
    with _writing:
        _erase_status()
        print(line, file=sys.stderr, flush=True)


def put(line: str) -> None:
    """Write a line to stdout."""
    try:
        with _writing:
            _erase_status()
            print(line, flush=True)
    except OSError as error:
        from grid.errors import InputError

        # Later lines, and Python's own flush at exit, must not fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):  # as in `| head`: files are still wanted
            raise InputError(f"standard output: cannot write: {error.strerror}") from error


class StatusLine:
    """Redrawn in place on a terminal. Elsewhere, it is an occasional line on stderr."""

    def __init__(self) -> None:
        self.live = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._bar: _Bar | None = None
        self._step, self._done_at_step = "starting", 0
        self._started, self._log_at = time.monotonic(), math.inf
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._keep_up, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self._thread.join()
        _erase_status()

    def doing(self, step: str, logged: bool = True) -> None:
        """Show what is being done in place of all else. A log hears of it once, if it is slow."""
        self._bar = None
        self.meanwhile(step, logged)

    def meanwhile(self, step: str, logged: bool = True) -> None:
        """The same, but a bar comes back as soon as it moves."""
        self._step, self._done_at_step = step, self._bar.done() if self._bar else 0
        self._log_at = time.monotonic() + _SLOW_STEP_SHARE * LOG_SECONDS if logged else math.inf

    def counting(self, total: int, done: Callable[[], int], what: str) -> None:
        """Show a bar with the time left."""
        self._bar, self._done_at_step = _Bar(what, total, done, done(), time.monotonic()), -1
        self._log_at = time.monotonic() + LOG_SECONDS

    def _keep_up(self) -> None:
        while not self._ended.wait(_REFRESH_SECONDS):
            now, bar = time.monotonic(), self._bar
            bar = bar if bar and bar.done() != self._done_at_step else None
            step = f"{now - self._started:.0f} s: {self._step}"
            if self.live and now - self._started > QUIET_SECONDS:
                width = (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - 1
                line = bar.text(min(width, 100)) if bar else step[:width]
                with _writing:
                    print(_ERASE + line, end="", file=sys.stderr, flush=True)
                    _status_shown.set()
            elif not self.live and now > self._log_at:
                self._log_at = now + LOG_SECONDS if self._bar else math.inf
                say(f"scopf: {bar.text(None) if bar else step}")


class _Bar(NamedTuple):
    what: str
    total: int
    done: Callable[[], int]
    done_before: int
    started: float

    def text(self, width: int | None) -> str:
        from tqdm import tqdm

        shape = "{desc} {percentage:.0f}%" + (" |{bar}| " if width else ", ")
        shape += "{n:,} of {total:,} in {elapsed}, {remaining} to go"
        spent, plain = time.monotonic() - self.started, sys.stderr.encoding.lower() != "utf-8"
        meter = (self.done(), self.total, spent, width, self.what, plain)
        return str(tqdm.format_meter(*meter, bar_format=shape, initial=self.done_before))


def _erase_status() -> None:
    if _status_shown.is_set():
        _status_shown.clear()
        print(_ERASE, end="", file=sys.stderr, flush=True)
