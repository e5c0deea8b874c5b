"""A stream beside a fit with its intervals, on 32 nodes. Both use one core.

python -m examples.benchmarks.streams
"""

import pickle
from functools import partial

import numpy as np

from examples.benchmarks.timing import SCENARIOS, seconds
from hawkes_estimators import HawkesMLE, OnlineHawkes, simulate_hawkes

NEURAL = SCENARIOS["neural"]
MILLION, BATCH, N_BATCHES = 1_000_000, 100, 100


def refit(X: np.ndarray) -> None:
    HawkesMLE(NEURAL["decay"]).fit(X).confidence_intervals()


def feed(stream: OnlineHawkes, X: np.ndarray) -> None:
    for batch in np.array_split(X, -(-len(X) // 100_000)):
        stream.partial_fit(batch)
    stream.confidence_intervals()


def main() -> None:
    coef = np.array(NEURAL["coef"])
    rate = np.linalg.solve(np.eye(len(coef)) - coef, NEURAL["baseline"]).sum()
    options = {"end_time": 10 * MILLION / rate, "random_state": 0, "max_events": 20 * MILLION}
    X = simulate_hawkes(**NEURAL | options)
    refit(X[:20_000])
    feed(OnlineHawkes(NEURAL["decay"]), X[:20_000])

    stream = OnlineHawkes(NEURAL["decay"])
    streamed = seconds(partial(feed, stream, X[:MILLION]))
    stored, refitted = pickle.dumps(stream), seconds(partial(refit, X[:MILLION]))
    print(f"A million events, stream / fit with intervals: {streamed / refitted:.2f}")

    batches = np.split(X[MILLION : MILLION + BATCH * N_BATCHES], N_BATCHES)
    copy, times = pickle.loads(stored), []
    for batch in batches:
        taking = seconds(partial(copy.partial_fit, batch))
        times.append([taking, taking + seconds(copy.confidence_intervals)])
    for what, each in zip(("", " with all intervals"), np.array(times).T / refitted, strict=True):
        print(
            f"A batch of {BATCH}{what} / that refit: mean 1/{1 / each.mean():,.0f}, slowest "
            f"1/{1 / each.max():,.0f}",
            flush=True,
        )

    streamed += seconds(partial(feed, stream, X[MILLION:]))
    ratio, size = streamed / seconds(partial(refit, X)), len(pickle.dumps(stream))
    print(f"{len(X):,} events, stream / fit with intervals: {ratio:.2f} ({streamed:.0f} s)")
    print(f"State: {size / 1e6:.1f} MB, {size / len(stored):.2f} times that after a million")
    print(f"Changes reported: {len(stream.changes())}")


if __name__ == "__main__":
    main()
