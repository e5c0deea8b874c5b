"""Print each target beside what was measured. The exit status is 1 if any is missed."""

import argparse
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

from . import (
    anomalies,
    changes,
    counts,
    influenza,
    large,
    next_event,
    robust,
    sequences,
    shapes,
    streams,
)
from .figures import HEADER, Figure
from .runs import NoData, Runs

STUDIES: dict[str, Callable[[Runs], Iterator[Figure]]] = {
    "reference": influenza.reference,
    "counts": counts.coverage,
    "poisson": counts.widening,
    "forecasts": influenza.forecasts,
    "robust": robust.coverage,
    "cost": robust.cost,
    "no-change": changes.false_changes,
    "alarms": changes.alarms,
    "new-edge": changes.new_edge,
    "shapes": shapes.coverage,
    "next-event": next_event.ranges,
    "classes": sequences.classes,
    "anomalies": anomalies.flags,
    "large": large.coverage,
    "looks": streams.coverage,
    "stream-width": streams.widths,
    "false-alarms": streams.false_alarms,
    "late-edge": streams.delays,
}
DEFAULT_DATA = Path(__file__).resolve().parents[4] / "shared" / "data"


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m examples.audit.targets", description=__doc__)
    parser.add_argument("--runs", type=int, help="of each case; by default each has its own number")
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=STUDIES, help="these studies")
    parser.add_argument("--jobs", type=int, default=-1, help="processes; -1 is one a core")
    options = parser.parse_args(arguments)
    if (options.runs is not None and options.runs < 1) or not options.jobs:
        parser.error("--runs must be positive, and --jobs must not be 0.")

    runs = Runs(options.runs, options.jobs, Path(os.environ.get("HAWKES_DATA", DEFAULT_DATA)))
    judged, notes, seconds = [], [], []
    print(HEADER)
    for name in options.only:
        started = time.perf_counter()
        try:
            with warnings.catch_warnings(action="ignore"):  # here no warning excuses a miss
                for figure in STUDIES[name](runs):
                    print(figure, flush=True)
                    judged += [figure.met] if figure.target else []
        except NoData as reason:
            notes.append(f"Skipped {name}: {reason}.")
        seconds.append(f"{name} {time.perf_counter() - started:.0f}")
    print("", *notes, f"Seconds: {', '.join(seconds)}.", sep="\n")
    verdict = "FAILED" if not all(judged) else "PASSED" if judged else "NOTHING MEASURED"
    print(f"{verdict}: {sum(judged)} of {len(judged)} targets met.")
    return int(not all(judged))


if __name__ == "__main__":
    sys.exit(main())
