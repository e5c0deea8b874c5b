"""Tasks run with one BLAS thread, and the caller gets its own number back."""

import threading
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
from threadpoolctl import ThreadpoolController, threadpool_limits

from hawkes_estimators import HawkesMLE
from hawkes_estimators._parallel import workers as workers_module
from tests.reference import simulated


class Blas:
    """A library that keeps its limit in `state`, behind the part of threadpoolctl that we use."""

    def __init__(self, state):
        self.state = state

    def info(self):
        return [{"filepath": "blas", "num_threads": getattr(self.state, "limit", 2)}]

    def select(self, filepath):
        return self

    @contextmanager
    def limit(self, limits):
        before, self.state.limit = self.info()[0]["num_threads"], limits
        try:
            yield
        finally:
            self.state.limit = before


@pytest.fixture(params=["installed", "by thread", "by process"])
def n_threads(request, monkeypatch):
    monkeypatch.setattr(workers_module, "_WORTH_THREADS", 0)
    blas = ThreadpoolController().select(user_api="blas")
    if request.param != "installed":
        blas = Blas(threading.local() if request.param == "by thread" else SimpleNamespace())
        monkeypatch.setattr(workers_module, "_blas", lambda: blas)
    with threadpool_limits(2, "blas"):
        if {library["num_threads"] for library in blas.info()} != {2}:
            pytest.skip("the installed BLAS has no threads")
        yield lambda: {library["num_threads"] for library in blas.info()}


def run(task, n_jobs):
    recording = HawkesMLE(1.0).fit(simulated("short"))._fitted.recording
    with workers_module.Workers(recording, n_jobs, 0) as workers:
        return workers.map(task, [[0], [1]], "")


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_the_limit_holds_in_each_task_and_no_longer(n_threads, n_jobs):
    assert run(lambda recording, job: [n_threads()], n_jobs) == [{1}, {1}]
    assert n_threads() == {2}


def test_a_worker_that_outlives_its_caller_leaves_no_limit(n_threads):
    entered, left = threading.Event(), threading.Event()

    def work():
        with workers_module.single_threaded_blas():
            entered.set()
            left.wait(30)

    worker = threading.Thread(target=work)
    with pytest.raises(KeyboardInterrupt), workers_module.single_threaded_blas():
        worker.start()
        entered.wait(30)
        raise KeyboardInterrupt
    at_once = n_threads()
    left.set()
    worker.join()
    assert at_once == n_threads() == {2}
