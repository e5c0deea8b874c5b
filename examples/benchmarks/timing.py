"""What the benchmarks share."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

SCENARIOS = json.loads((Path(__file__).parents[1] / "scenarios.json").read_text())


def seconds(run: Callable[[], Any]) -> float:
    started = time.perf_counter()
    run()
    return time.perf_counter() - started


def medians(runs: dict[str, Callable[[], Any]], repeats: int) -> dict[str, float]:
    """Time the runs in turn, so that a noisy moment falls on all of them alike."""
    rounds = [[seconds(run) for run in runs.values()] for _ in range(repeats)]
    return dict(zip(runs, np.median(rounds, axis=0).tolist(), strict=True))
