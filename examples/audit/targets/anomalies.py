"""`find_anomalies`: how often it flags a normal recording, and finds a storm or a silence."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from hawkes_estimators import HawkesMLE, find_anomalies

from ..lags import Bools, Floats
from .figures import Figure, share_from, share_up_to
from .models import true_model
from .processes import KNOWN, MEDIUM, NOISY_STEPS, SMALL, Known
from .runs import Runs, Scores

DUE, N_PERIODS, STORM = 30, 40, 5
_PILOT = 5000.0  # of the recording that sets the length of a period
_BURSTY = Known(SMALL.with_network(coef=1.8 * SMALL.network.coef).network)
# Beside node 0, two nodes with about 8 events in 10 periods.
_RARE = Known(
    SMALL.with_network(
        coef=np.eye(3)[..., None] / 2, rates=np.array([[1], [0.027], [0.027]])
    ).network
)
# The process, the periods that are fitted first (none if the model is given), and whether the
# targets of power apply: where bursts make a silence or a storm common, neither should be flagged.
CASES = {
    "`small`": (KNOWN["one exponential"], 0, True),
    "`small`, fitted to 10 periods": (KNOWN["one exponential"], 10, True),
    "`medium`, fitted to 40 periods": (Known(MEDIUM.network), 40, True),
    "a power law with marks": (KNOWN["a power law with marks"], 0, True),
    "a periodic baseline": (KNOWN["a periodic baseline"], 0, False),
    "inhibition": (KNOWN["inhibition"], 0, True),
    "a spectral radius of 0.8": (_BURSTY, 0, False),
    "the same, fitted to 10 periods": (_BURSTY, 10, False),
    "rare, bursty nodes, fitted to 10 periods": (_RARE, 10, False),
    "noisy counts": (NOISY_STEPS, 0, False),
}


def flags(runs: Runs) -> Iterator[Figure]:
    for name, (process, n_fitted, judged) in CASES.items():
        rate = np.sum(process.draw(np.random.default_rng(0), _PILOT)[:, 1] == 0) / _PILOT
        found = runs.repeat(f"anomalies in {name}", 200, _run, process, n_fitted, round(DUE / rate))
        shares, target = found.mean(), share_from(0.95) if judged else None
        what = f"Anomalies, {name}: runs that"
        yield Figure(f"{what} flag a normal recording", share_up_to(0.07), shares.false, len(found))
        yield Figure(f"{what} find a storm", target, shares.storm, len(found))
        yield Figure(f"{what} find a silence", target, shares.silence, len(found))


def _run(rng: Generator, process: Known, n_fitted: int, every: int) -> Scores:
    """In one period, node 0 has five times its events; in another it has none."""
    start, end = n_fitted * every, (n_fitted + N_PERIODS) * every
    X = process.draw(rng, end)
    model = true_model(process)
    if n_fitted:
        model = HawkesMLE().fit(X[X[:, 0] < start], start_time=0, end_time=start)

    def flagged(events: Floats) -> set[tuple[float, float]]:
        table = find_anomalies(
            model, events, every, start_time=start, end_time=end, random_state=rng
        )
        return set(table.loc[table.significant, ["start", "node"]].itertuples(index=False))

    def within(events: Floats, first: float) -> Bools:
        return (events[:, 1] == 0) & (events[:, 0] >= first) & (events[:, 0] < first + every)

    storm, silence = start + every * rng.choice(np.arange(2, N_PERIODS), 2, replace=False)
    others = [process.draw(rng, 3.0 * every) for _ in range(STORM - 1)]
    extra = np.vstack([each[within(each, 2 * every)] for each in others])
    extra[:, 0] += storm - 2 * every
    found = flagged(np.vstack([X[~within(X, silence)], extra]))
    return {
        "false": bool(flagged(X)),
        "storm": (storm, 0) in found,
        "silence": (silence, 0) in found,
    }
