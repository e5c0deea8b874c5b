"""Time `read_events` on day-first dates, beside `pandas.read_csv` that is told their format.

python -m examples.benchmarks.reading
"""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from hawkes_estimators import read_events

N_ROWS, REPEATS = 1_000_000, 5
CASES = [  # the format, and the step and number of the times that rows are drawn from
    ("%d/%m/%Y", "D", 365),
    ("%d/%m/%Y", "D", 80_000),
    ("%d/%m/%Y %H:%M", "h", 2_000),
    ("%d/%m/%Y %H:%M", "min", 500_000),
    ("%d.%m.%Y %H:%M:%S", "s", 100_000_000),
]


def cpu_seconds(run: Callable[[], object]) -> float:
    started = time.process_time()
    run()
    return time.process_time() - started


def main() -> None:
    rng = np.random.default_rng(0)
    print("| Format | Distinct times | `read_csv`, s | `read_events`, s | Ratio |")
    print("|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "events.csv"
        for date_format, step, n_steps in CASES:
            steps = np.sort(rng.integers(n_steps, size=N_ROWS))
            times = pd.Timestamp("2000-01-01") + pd.to_timedelta(steps, step)
            events = pd.DataFrame({"time": times, "node": rng.integers(20, size=N_ROWS)})
            events.to_csv(path, index=False, date_format=date_format)
            runs = [
                partial(pd.read_csv, path, parse_dates=["time"], date_format=date_format),
                partial(read_events, path),
            ]
            if not all((run()["time"] == times).all() for run in runs):
                raise RuntimeError(f"The times were misread in the format {date_format}.")
            rounds = [[cpu_seconds(run) for run in runs] for _ in range(REPEATS)]
            peer, own = np.median(rounds, axis=0)
            print(
                f"| `{date_format}` | {times.nunique():,} | {peer:.2f} | {own:.2f} | "
                f"{own / peer:.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
