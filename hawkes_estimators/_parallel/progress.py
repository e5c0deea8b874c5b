"""Tell the user how long work will take: with a bar if asked, and otherwise once, if it is long."""

import sys
import threading
import time
from contextlib import suppress
from typing import Any

from numba.core import event

_LONG = 10.0  # seconds
_ENOUGH = 1.0  # seconds of steady work from which to extrapolate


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
    """Work is counted in nodes. Any thread may report it."""

    def __init__(self, verbose: int) -> None:
        self._verbose, self._lock, self._told = verbose, threading.Lock(), False
        self._bar: Any = None
        self._compiled = 0
        self._label, self._done, self._total = "", 0.0, 0.0
        self._first: tuple[float, float] | None = None

    def start(self, label: str, total: float) -> None:
        self.close()
        self._label, self._done, self._total, self._first = label, 0.0, total, None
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

    def add_work(self, amount: float) -> None:
        """There is this much more to do than was expected, or less."""
        with self._lock:
            self._total = max(self._total + amount, self._done)
            if self._bar is not None:
                self._bar.total = self._total

    def advance(self, amount: float) -> None:
        with self._lock:
            # A search can outlast what was expected of it.
            self._done = min(self._done + amount, self._total * 0.999)
            if self._bar is not None:
                self._bar.update(self._done - self._bar.n)
            elif not self._told:
                self._tell_if_long()

    def close(self, *, finished: bool = True) -> None:
        with self._lock:
            if self._bar is not None:
                self._bar.n = self._bar.total if finished else self._bar.n
                self._bar.close()
                self._bar = None

    def _tell_if_long(self) -> None:
        now, compiled = time.monotonic(), _COMPILING.n_events
        if compiled != self._compiled or compiled % 2:  # compiling is not slow work, so start anew
            self._first, self._compiled = None, compiled
        self._first = began, done = self._first or (now, self._done)
        if now - began < _ENOUGH or self._done - done < 0.002 * self._total:
            return
        total = (now - began) * self._total / (self._done - done)
        left = total * (1 - self._done / self._total)
        if total > _LONG and left > _LONG / 2:
            self._told = True
            more = f"{left:.0f} seconds" if left < 90 else f"{left / 60:.0f} minutes"
            _Display(sys.stderr).write(
                f"hawkes_estimators: the {self._label} will take about {more} more. Set verbose=1 "
                "for a progress bar.\n"
            )
