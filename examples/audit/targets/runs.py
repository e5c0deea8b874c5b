"""Repeat a trial with seeds of its own, and find the public data."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import Parallel, delayed
from threadpoolctl import ThreadpoolController

from ..options import stream

Scores = dict[str, float]


class NoData(Exception):
    pass


@dataclass(frozen=True)
class Runs:
    n_runs: int | None  # in place of each case's own number
    jobs: int
    data: Path

    def repeat(self, name: str, n_runs: int, trial: Callable[..., Scores], *given: Any) -> Any:
        """A table of `trial(rng, *given)`. A shorter study has the first runs of a longer one."""
        seeds = range(self.n_runs or n_runs)
        return self.each((stream(seed, name) for seed in seeds), trial, *given)

    def each(self, items: Iterable[Any], trial: Callable[..., Scores], *given: Any) -> Any:
        calls = (delayed(_quietly)(trial, item, *given) for item in items)
        return pd.DataFrame(Parallel(self.jobs)(calls))

    def read(self, name: str) -> pd.DataFrame:
        if not (self.data / name).is_file():
            raise NoData(f"the public {name} is absent; name the data's folder in HAWKES_DATA")
        return pd.read_csv(self.data / name)


_threads = cache(ThreadpoolController)


def _quietly(trial: Callable[..., Scores], *arguments: Any) -> Scores:
    """With one thread, so that processor time is spent on work and not on waiting."""
    with _threads().limit(limits=1), warnings.catch_warnings(action="ignore"):
        return trial(*arguments)
