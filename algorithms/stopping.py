"""Ending long work early: on a batch system's signals, or when the time is up."""

from __future__ import annotations

import _thread
import math
import re
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from symtn.errors import InputError, check_real

SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGUSR1") if hasattr(signal, name)]

_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_WITH_DAYS = re.compile(r"(\d+)-(\d+)(?::(\d+)(?::(\d+))?)?")
_WITHOUT_DAYS = re.compile(r"()(?:(\d+):)?(\d+):(\d+)")


class Stop(KeyboardInterrupt):
    """Ctrl-C, or another `signal` that asks for the same."""

    def __init__(self, number: int = signal.SIGINT) -> None:
        super().__init__()
        self.signal = number


class TimeIsUp(Stop):
    pass


def signal_of(error: BaseException | None) -> int:
    return error.signal if isinstance(error, Stop) else signal.SIGINT


def duration(given: float | str | None) -> float:
    """Seconds, from a number of them, "90m", "1.5h", or Slurm's "M:S", "H:M:S", "D-H[:M[:S]]"."""
    if given is None:
        return math.inf
    if isinstance(given, str):
        text = given.strip().lower()
        if found := re.fullmatch(r"(\d+\.?\d*|\.\d+) ?(s|m|min|h|d)?", text):
            given = float(found[1]) * _SECONDS[found[2] or "s"]
        elif found := _WITH_DAYS.fullmatch(text) or _WITHOUT_DAYS.fullmatch(text):
            given = sum(int(n or 0) * _SECONDS[unit] for n, unit in zip(found.groups(), "dhms"))
        else:
            raise InputError(f"max_time is seconds, or like 90m, 1.5h or 1:30:00, not {given!r}")
    return check_real("max_time", given, positive=True)


class Deadline:
    def __init__(self, seconds: float = math.inf) -> None:
        self._end, self._stopped = time.monotonic() + seconds, False
        self._signal: int | None = None
        self._is_timed = True

    @property
    def remaining(self) -> float:
        return self._end - time.monotonic()

    def check(self) -> None:
        """This repeats a signal's `Stop`, which Python drops if it lands in a finaliser."""
        if self._signal is not None:
            raise Stop(self._signal)
        if self._is_timed and self.remaining <= 0:
            self._stopped = True
            raise TimeIsUp

    @contextmanager
    def enforced(self, is_timed: bool = True) -> Iterator[None]:
        """Raise `Stop` in the middle of any work; only once, so that saving is not cut short.

        A program's own handlers stay. Then, and outside the main thread, `check` has to do.
        Unless it `is_timed`, only signals count until `arm` is called.
        """
        self._stopped, self._is_timed = False, is_timed
        with ExitStack() as stack:
            is_main = threading.current_thread() is threading.main_thread()
            free = [s for s in SIGNALS if is_main and signal.getsignal(s) is signal.SIG_DFL]
            for number in free:
                stack.callback(signal.signal, number, signal.signal(number, self._stop))
            if free and self.remaining < threading.TIMEOUT_MAX:
                timer = threading.Timer(self.remaining, _thread.interrupt_main, [free[0]])
                stack.callback(timer.cancel)
                timer.start()
            stack.callback(self.disarm)
            yield

    def arm(self) -> None:
        """Let the time end the work from now on, as a signal does."""
        self._is_timed = True
        self.check()

    def disarm(self) -> None:
        """What is left to do is to save."""
        self._stopped = True

    def _stop(self, number: int, _frame: object) -> None:
        if not self._stopped:
            self.check()
            if self.remaining > 0:  # or else this is the timer, too early to count
                self._stopped, self._signal = True, number
                raise Stop(number)
