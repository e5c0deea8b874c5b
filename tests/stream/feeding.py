import numpy as np

from hawkes_estimators import HawkesMLE, OnlineHawkes
from tests.reference import SMALL


def feed(stream, X, ends):
    """Batches that end at these times."""
    for end, batch in zip(ends, np.split(X, X[:, 0].searchsorted(ends, "right")), strict=False):
        stream.partial_fit(batch, end_time=end)
    return stream


def small_stream(**options):
    return OnlineHawkes(1.0, nodes=range(3), **options).fit([], start_time=0)


def results(stream):
    return np.concatenate([stream.confidence_intervals(), stream.coef_, stream.intercept_], None)


def changing(parts, seed, decay=1.0):
    """Each part has its duration, and the entries of `small`'s `[baseline | coef]` that differ."""
    rng, X, now = np.random.default_rng(seed), None, 0.0
    for duration, entries in parts:
        theta = np.column_stack([SMALL["baseline"], SMALL["coef"]])
        for place, value in entries.items():
            theta[place] = value
        model = HawkesMLE.from_params(theta[:, 0], theta[:, 1:], decay)
        new = model.sample(now + duration, rng, start_time=now, X=X)
        X, now = new if X is None else np.vstack([X, new]), now + duration
    return X


def rows(changes):
    return [tuple(row) for row in changes[["source", "target", "direction"]].to_numpy()]
