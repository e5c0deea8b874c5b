import functools
import io
import os
import re
import signal
import subprocess
import sys
import threading
import time
from types import SimpleNamespace

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from hawkes_estimators import HawkesMLE
from hawkes_estimators._events.recording import Recording
from hawkes_estimators._inference import intervals as intervals_module
from hawkes_estimators._parallel import progress
from hawkes_estimators._parallel import workers as workers_module
from tests.reference import simulated


def results(**arguments):
    model = HawkesMLE(**arguments).fit(simulated("medium", end_time=500))
    intervals = [model.confidence_intervals(method) for method in ("asymptotic", "concentration")]
    return np.concatenate(
        [np.ravel(x) for x in [model.coef_, *intervals, model.confidence_polyhedron_[3].b]]
    )


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_results_do_not_depend_on_n_jobs(backend, monkeypatch):
    monkeypatch.setattr(workers_module, "_WORTH_THREADS", 0)
    with joblib.parallel_config(backend=backend):
        assert_array_equal(results(n_jobs=2), results(n_jobs=1))


def test_results_do_not_depend_on_how_targets_are_batched(monkeypatch):
    together = results(decay=5.0)
    monkeypatch.setattr(intervals_module, "_BATCH_BYTES", 1)
    assert_array_equal(results(decay=5.0), together)


def test_verbose_shows_progress_over_nodes(capsys):
    results(decay=5.0)
    assert capsys.readouterr().out == ""
    results(decay=5.0, verbose=1)
    out = capsys.readouterr().out
    assert re.search(r"fit: 100%.*left", out)
    assert "concentration intervals: 100%" in out


class FullDisk(io.StringIO):
    def flush(self):
        raise OSError("No space left on device")

    def close(self):
        pass


def closed():
    with open(os.devnull, "w") as stream:
        return stream


@pytest.mark.parametrize("name", ["stdout", "stderr"])
@pytest.mark.parametrize("broken", [lambda: None, closed, FullDisk], ids=["none", "closed", "full"])
def test_a_broken_stream_does_not_stop_the_work(name, broken, capsys, monkeypatch):
    X = simulated("short")
    expected = HawkesMLE(1.0).fit(X).coef_
    clock = iter(range(1000))
    with monkeypatch.context() as patch:
        patch.setattr(sys, name, broken())
        patch.setattr(workers_module, "_WORTH_THREADS", 0)
        assert_array_equal(HawkesMLE(1.0, verbose=1).fit(X).coef_, expected)
        with joblib.parallel_config(backend="loky"):
            assert_array_equal(HawkesMLE(1.0, n_jobs=2).fit(X).coef_, expected)
            assert not workers_module._can_start_processes()
        patch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: next(clock)))
        work = progress.Progress(0)
        work.start("fit", 100)
        for _ in range(100):
            work.advance(1)
    out, err = capsys.readouterr()
    assert ("fit: 100%" in out, "will take" in out + err) == (name == "stderr", name == "stdout")


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=30.0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


def estimates(capsys):
    return re.findall(r"about (.*) more.*verbose=1", capsys.readouterr().err)


@pytest.mark.parametrize(
    ("seconds", "said"),
    [
        ([0.05] * 100, []),
        ([0.5] * 100, ["47 seconds"]),
        ([9] * 100, ["15 minutes"]),
        ([0.5] * 10 + [1.3] * 90, ["47 seconds", "73 seconds"]),  # after 25, at 0.98 each
    ],
)
def test_long_work_says_so_once_unless_that_misled(seconds, said, clock, capsys):
    work = progress.Progress(0)
    work.start("fit", 100)
    for each in seconds:
        clock.now += each
        work.advance(1)
    assert estimates(capsys) == said


@pytest.mark.parametrize("prefer", ["threads", "processes"])
@pytest.mark.parametrize(
    "costs", [[1] * 12, np.linspace(0.02, 0.5, 200), np.geomspace(1, 0.01, 200)]
)
def test_the_time_left_is_told_within_a_factor_of_2(costs, prefer, clock, monkeypatch, capsys):
    """Two workers end their jobs almost together, and new processes are slow to start."""
    told, recording = [], HawkesMLE(1.0).fit(simulated("short"))._fitted.recording

    def run_all(self, task, jobs, prefer):
        clock.now += 60 * (prefer == "processes")
        for k, job in enumerate(jobs):
            clock.now += 4 if k % 2 else 20 * (job[0] + jobs[k + 1][0]) / 2
            yield job
            told.extend((clock.now, each.split()) for each in estimates(capsys))

    monkeypatch.setattr(workers_module, "_WORTH_THREADS", 0)
    monkeypatch.setattr(workers_module.Workers, "_run_all", run_all)
    with workers_module.Workers(recording, 2, 0) as w:
        assert w.map(None, [[cost] for cost in costs], "fit", prefer=prefer) == list(costs)
    when, (number, unit) = told[0]
    assert 0.5 < int(number) * (60 if unit == "minutes" else 1) / (clock.now - when) < 2


def test_ctrl_c_stops_the_worker_threads_too():
    script = """
import signal, threading, time, threadpoolctl
from hawkes_estimators import HawkesMLE, simulate_hawkes
from hawkes_estimators._confidence import recursion
signal.signal(signal.SIGINT, signal.default_int_handler)
X = simulate_hawkes([1.0] * 8, [[0.05] * 8] * 8, 1.0, end_time=5000, random_state=0)
before = threadpoolctl.threadpool_info()
model = HawkesMLE(1.0, n_jobs=2).fit(X)
calls = []
def slow(*_):
    calls.append(0)
    if len(calls) == 3:
        print("started", flush=True)
    time.sleep(0.2)
recursion.ExponentialRun.accumulate = slow
try:
    model.confidence_intervals()
except KeyboardInterrupt:
    so_far = len(calls)
    for thread in set(threading.enumerate()) - {threading.main_thread()}:
        thread.join()
    assert all(library in threadpoolctl.threadpool_info() for library in before)
    print(len(calls) - so_far)
"""
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, text=True
    ) as process:
        assert process.stdout.readline() == "started\n"
        process.send_signal(signal.SIGINT)
        assert int(process.communicate(timeout=120)[0]) <= 8  # of some 150 that were left


@pytest.fixture
def cluster():
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    # Without a dashboard the scheduler still serves health checks, on a fixed port by default.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        pytest.importorskip("dask").config.set({"distributed.scheduler.work-stealing": False}),
        distributed.LocalCluster(**options, scheduler_kwargs=scheduler) as local,
        distributed.Client(local) as client,
    ):
        yield client


def test_dask_gives_the_same_results_and_sends_the_events_once(cluster, monkeypatch):
    expected, pickled = results(), []
    monkeypatch.setattr(
        Recording, "__getstate__", lambda self: pickled.append(1) or vars(self), raising=False
    )
    with joblib.parallel_config(backend="dask"):
        HawkesMLE().fit(simulated("medium", end_time=500))
        # That was some twenty decays. Dask pickles a graph twice to send it once.
        assert len(pickled) <= 2
        assert_array_equal(results(), expected)
    n_tasks = cluster.run(lambda dask_worker: dask_worker.state.executed_count)
    assert min(n_tasks.values()) > 0


def test_dask_survives_the_death_of_the_worker_that_holds_the_events(cluster, monkeypatch):
    expected, original, killed = results(), workers_module.Workers.map, []
    pids = cluster.run(os.getpid)

    def kill_holder(handle):
        while not (holders := cluster.who_has([handle])[handle.key]):
            time.sleep(0.01)
        while not any(cluster.processing().values()):
            time.sleep(0.001)
        killed.append(pids[holders[0]])
        os.kill(killed[0], signal.SIGKILL)

    def map_and_kill(self, *arguments, **options):
        if not killers:
            killers.append(
                threading.Thread(target=kill_holder, args=[self._handles[0]], daemon=True)
            )
            killers[0].start()
        return original(self, *arguments, **options)

    killers = []
    monkeypatch.setattr(workers_module.Workers, "map", map_and_kill)
    with joblib.parallel_config(backend="dask"):
        assert_array_equal(results(), expected)
    assert len(killed) == 1


def meet_and_name_thread(barrier, recording, job):
    barrier.wait(timeout=30)
    return [threading.get_ident()]


def test_joblibs_default_number_of_jobs_is_used_without_a_backend(monkeypatch):
    monkeypatch.setattr(workers_module, "_WORTH_THREADS", 0)
    recording = HawkesMLE(1.0).fit(simulated("short"))._fitted.recording
    task = functools.partial(meet_and_name_thread, threading.Barrier(2))
    with joblib.parallel_config(n_jobs=2), workers_module.Workers(recording, None, 0) as workers:
        assert len(set(workers.map(task, [[0], [1]], ""))) == 2


def test_verbose_works_on_a_backend_that_cannot_stream(monkeypatch):
    monkeypatch.setattr(workers_module, "_WORTH_THREADS", 0)
    expected = results(decay=5.0)
    with joblib.parallel_config(backend="multiprocessing"):
        assert_array_equal(results(decay=5.0, n_jobs=2, verbose=1), expected)


def name_process(recording, job):
    return [os.getpid()]


def test_dask_spreads_the_first_tasks_without_waiting_to_steal_them(cluster):
    model = HawkesMLE(5.0).fit(simulated("medium", end_time=20_000))
    with (
        joblib.parallel_config(backend="dask"),
        workers_module.Workers(model._fitted.recording, 2, 0) as workers,
    ):
        processes = workers.map(name_process, [[0], [1], [2], [3]], "")
    assert sorted(map(processes.count, set(processes))) == [2, 2]
