"""Fan work on one recording out through joblib."""

import functools
import io
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain, cycle
from typing import Any

import joblib
import numpy as np
from threadpoolctl import ThreadpoolController

from .._events.recording import Recording
from .progress import Progress

_Task = Callable[[Recording, Any], list[Any]]

_WORTH_THREADS = 400_000  # events times nodes; below it, starting threads costs more than it saves
_JOB_WORK = 15_000_000  # in the same unit; a fraction of a second
_GOLDEN = 0.6180339887  # its multiples, modulo 1, spread evenly
_LIMITING = threading.Lock()


class Cancelled(Exception):
    """Ends a task whose caller has left, as after Ctrl-C."""


class Signal:
    """Lets tasks in threads report progress, and see that their caller has left.

    A copy in another process does neither: joblib stops it, and its results tell its progress.
    """

    def __init__(self, progress: Progress | None = None) -> None:
        self.stopped, self._progress = False, progress
        self._reported = 0.0
        self._lock = threading.Lock()

    def check(self, *_: object) -> None:
        if self.stopped:
            raise Cancelled

    def report(self, work: float) -> None:
        """Part of a job is done."""
        self.check()
        if self._progress is not None:
            with self._lock:
                self._reported += work
            self._progress.advance(work, whole=False)

    def unreported(self, work: float) -> float:
        """How much of a finished job is news."""
        with self._lock:
            known = min(self._reported, work)
            self._reported -= known
        return work - known

    def __reduce__(self) -> tuple[Any, ...]:
        return Signal, ()


class Workers:
    """A context in which `map` runs `task(recording, job)` for each job."""

    def __init__(self, recording: Recording, n_jobs: int | None, verbose: int) -> None:
        self.recording = recording
        self.progress, self._expecting = Progress(verbose), False
        self.signal = Signal(self.progress)
        self._verbose = verbose
        self._handles: list[Any] = [recording]
        self._backend = joblib.parallel.get_active_backend()[0]
        self._client: Any = getattr(self._backend, "client", None)
        small = len(recording.times) * recording.n_nodes < _WORTH_THREADS
        self.count: int = 1 if small and self._client is None else joblib.effective_n_jobs(n_jobs)

    def __enter__(self) -> "Workers":
        if self._client is not None and self.count > 1:
            # Scattered data dies with its worker, but Dask can run a task again.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                sent = self._client.submit(_hold_events, self.recording, pure=False)
            # Dask starts a task where its input lies, so each thread gets a copy to start from.
            self._handles = [
                self._client.submit(
                    _hold_events, sent, pure=False, workers=[address], allow_other_workers=True
                )
                for address, n_threads in self._client.nthreads().items()
                for _ in range(n_threads)
            ] or [sent]
        return self

    def __exit__(self, error: object, *_: object) -> None:
        self.progress.close(finished=error is None)
        self.signal.stopped = True
        self.recording.scratch.clear()
        self._handles = [self.recording]

    def split(self, items: list[Any], n_alike: int = 1) -> list[list[Any]]:
        """Group nodes into jobs: few, to share set-up, but short, so that Ctrl-C is prompt.

        `n_alike` such groupings will run together.
        """
        work = len(items) * len(self.recording.times) * (1 + self.recording.n_nodes / 100)
        count = -(-self.count // n_alike)
        n_jobs = count * max(int(work / count / _JOB_WORK) + 1, 5 * bool(self._verbose))
        # Larger groups come first, so that the workers finish together.
        groups = np.array_split(np.arange(len(items)), n_jobs)
        return [[items[k] for k in group] for group in groups if len(group)]

    @contextmanager
    def expecting(self, label: str, work: float) -> Iterator[None]:
        """Show the calls of `map` within as one piece of about this much `work`."""
        self.progress.start(label, work)
        self._expecting = True
        try:
            yield
        finally:
            self._expecting = False

    def map(
        self,
        task: _Task,
        jobs: Sequence[list[Any]],
        label: str,
        *,
        counted: bool = True,
        prefer: str = "threads",
        work: Sequence[float] | None = None,
    ) -> list[Any]:
        """Each job is a list of items, and so is its result. Returns them joined.

        `work` is each job's, as progress counts it; by default 1 for each item.
        """
        work = list(map(len, jobs)) if work is None else work
        if counted and not self._expecting:
            self.progress.start(label, sum(work))
        # Many jobs run in a scattered order, so that the first are a fair sample of them all.
        spread = _GOLDEN if len(jobs) > 4 * self.count else 0.0
        order = sorted(range(len(jobs)), key=lambda k: k * spread % 1)
        results: list[list[Any]] = [[]] * len(jobs)
        finished, in_processes = 0.0, prefer == "processes" and self.count > 1
        with single_threaded_blas():
            batches = self._run_all(task, [jobs[k] for k in order], prefer)
            for n_done, (batch, k) in enumerate(zip(batches, order, strict=True), 1):
                results[k], finished = batch, finished + work[k]
                # Jobs that run side by side end together, so they are counted together.
                if counted and (n_done % self.count == 0 or n_done == len(jobs)):
                    starting = in_processes and n_done == self.count
                    self.progress.advance(self.signal.unreported(finished), warm_up=starting)
                    finished = 0.0
        return list(chain(*results))

    def _run_all(self, task: _Task, jobs: Sequence[list[Any]], prefer: str) -> Iterator[list[Any]]:
        if self.count == 1:
            yield from (_run(task, self.recording, job) for job in jobs)
            return
        run = joblib.delayed(functools.partial(_run, task))
        calls = [run(handle, job) for handle, job in zip(cycle(self._handles), jobs)]
        # A backend that cannot stream its results reports them a round at a time.
        streams = (
            self._verbose or len(calls) > self.count
        ) and self._backend.supports_return_generator
        size = self.count if self._verbose and not streams else max(len(calls), 1)
        in_threads = self._client is None and not _can_start_processes()
        hint = {"require": "sharedmem"} if in_threads else {"prefer": prefer}
        with joblib.Parallel(
            self.count,
            **hint,
            max_nbytes=None,  # read-only copies would be compiled for again
            batch_size=1,
            return_as="generator" if streams else "list",
        ) as parallel:
            for first in range(0, len(calls), size):
                yield from parallel(calls[first : first + size])


def _can_start_processes() -> bool:
    """joblib flushes the standard streams and hands them on, which fails if one is gone."""
    try:
        for stream in (sys.stdout, sys.stderr):
            stream.flush()
            with suppress(AttributeError, io.UnsupportedOperation):  # not a file, as in a notebook
                os.fstat(stream.fileno())
    except (AttributeError, OSError, ValueError):
        return False
    return True


def _hold_events(recording: Recording) -> Recording:
    return recording


def _run(task: _Task, recording: Recording, job: Any) -> list[Any]:
    with single_threaded_blas():
        return task(recording, job)


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """One BLAS thread while a task runs: joblib has the cores, and sums keep one order.

    Some libraries have a limit for each thread, and others one for the process, which only the
    thread that set it can lift. So each thread limits what it finds unlimited, and lifts just that.
    A worker that outlives its caller, as after Ctrl-C, then cannot put the caller's limit back.
    """
    with ExitStack() as limits:
        with _LIMITING:
            if unlimited := [b["filepath"] for b in _blas().info() if b["num_threads"] != 1]:
                limits.enter_context(_blas().select(filepath=unlimited).limit(limits=1))
        yield
