"""Tell the user how long work will take: with a bar if asked, and otherwise if it is long."""

import sys
import threading
import time
from contextlib import suppress
from typing import Any

from numba.core import event

_LONG = 10.0  # seconds
# Seconds, and a share of the work, from which to extrapolate. The parts of a job do not cost in
# proportion, so until whole ones are done it waits longer.
_ENOUGH, _ENOUGH_SHARE, _ENOUGH_IN_PARTS = 3.0, 0.005, 30.0
_MISLED = 2.0  # an estimate that proves too short by this factor is corrected


class _Compiling(event.Listener):
    """Counts the starts and ends of outermost compilations, so the count is odd during one."""

    n_events, _depth = 0, 0

    def on_start(self, _: object) -> None:
        self.n_events, self._depth = self.n_events + (self._depth == 0), self._depth + 1

    def on_end(self, _: object) -> None:
        self.n_events, self._depth = self.n_events + (self._depth == 1), self._depth - 1


_COMPILING = _Compiling()
event.register("numba:compile", _COMPILING)


class _Display:
    """A stream that may be absent, closed or full, none of which should stop the work."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        self.encoding = getattr(stream, "encoding", None)

    def write(self, text: str) -> None:
        if self._stream is not None:
            with suppress(OSError, ValueError):
                self._stream.write(text)
                self._stream.flush()

    def fileno(self) -> int:
        """For tqdm to ask the terminal for its width."""
        return self._stream.fileno()


class Progress:
    """Work is counted in any one unit. Any thread may report it."""

    def __init__(self, verbose: int) -> None:
        self._verbose, self._lock = verbose, threading.Lock()
        self._bar: Any = None
        self._compiled = 0
        self._label, self._done, self._total = "", 0.0, 0.0
        self._first = 0.0, 0.0  # the time from which it extrapolates, and the work done by then
        self._told: tuple[float, float] | None = None  # when, and the seconds that were left

    def start(self, label: str, total: float) -> None:
        self.close()
        self._label, self._done, self._total, self._told = label, 0.0, total, None
        self._first, self._compiled = (time.monotonic(), 0.0), _COMPILING.n_events
        if self._verbose:
            from tqdm.auto import tqdm

            layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left"
            self._bar = tqdm(
                desc=label,
                total=total,
                file=_Display(sys.stdout),
                bar_format=layout,
                dynamic_ncols=True,
                smoothing=0.1,
            )

    def expect_at_least(self, amount: float) -> None:
        """Of work yet to do. A search can outlast what was expected of it."""
        self.add_work(max(self._done + amount - self._total, 0.0))

    def add_work(self, amount: float) -> None:
        """There is this much more to do than was expected, or less."""
        with self._lock:
            self._total = max(self._total + amount, self._done)
            if self._bar is not None:
                self._bar.total = self._total

    def advance(self, amount: float, *, whole: bool = True, warm_up: bool = False) -> None:
        """`whole` is whether the workers have just finished as many jobs each. A `warm_up`, as of
        new processes, says nothing of the pace.
        """
        with self._lock:
            self._done = min(self._done + amount, self._total * 0.999)
            if warm_up:
                self._first = time.monotonic(), self._done
            if self._bar is not None:
                self._bar.update(self._done - self._bar.n)
            else:
                self._tell_if_long(_ENOUGH if whole else _ENOUGH_IN_PARTS)

    def close(self, *, finished: bool = True) -> None:
        with self._lock:
            if self._bar is not None:
                self._bar.n = self._bar.total if finished else self._bar.n
                self._bar.close()
                self._bar = None

    def _tell_if_long(self, enough: float) -> None:
        now, compiled = time.monotonic(), _COMPILING.n_events
        if compiled != self._compiled or compiled % 2:  # compiling is not slow work, so start anew
            self._first, self._compiled = (now, self._done), compiled
        spent, done = now - self._first[0], self._done - self._first[1]
        if spent < enough or done <= _ENOUGH_SHARE * self._total:
            return
        left = spent * (self._total - self._done) / done
        if self._told is None:
            is_news = spent + left > _LONG and left > _LONG / 2
        else:
            then, promised = self._told
            is_news = left > _LONG and now + left - then > _MISLED * promised
        if is_news:
            self._told = now, left
            more = f"{left:.0f} seconds" if left < 90 else f"{left / 60:.0f} minutes"
            _Display(sys.stderr).write(
                f"hawkes_estimators: the {self._label} will take about {more} more. Set verbose=1 "
                "for a progress bar.\n"
            )
