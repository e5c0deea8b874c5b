"""`HawkesVectorizer`: a logistic regression on its features, beside the best and the simplest."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from hawkes_estimators import HawkesVectorizer

from ..brute_force import log_likelihood
from ..case import Network, Recording
from ..simulate import simulate
from .figures import SHARE, Figure, Target, share_up_to
from .processes import CLASSES
from .runs import Runs, Scores

AT_CHANCE = Target("45% to 55%", 0.45, 0.55)
N_TRAINING, FEW_TRAINING, N_TEST = 1000, 100, 1000


def classes(runs: Runs) -> Iterator[Figure]:
    for name, (networks, lengths) in CLASSES.items():
        found = runs.repeat(f"classes with {name}", 6, _classify, networks, lengths)
        mean = found.mean()
        what = f"Two classes, {name}: accuracy"
        beside = (
            f"{mean.features:{SHARE}} against {mean.best:{SHARE}}; "
            f"{mean.few:{SHARE}} from {FEW_TRAINING} sequences"
        )
        lost = mean.best - mean.features
        yield Figure(
            f"{what} lost to the true models", share_up_to(0.05), lost, len(found), beside=beside
        )
        yield Figure(f"{what} of counts alone", AT_CHANCE, mean.counts, len(found))


def _classify(rng: Generator, networks: list[Network], lengths: tuple[float, float]) -> Scores:
    y, ends = np.arange(N_TEST + N_TRAINING) % 2, rng.uniform(*lengths, N_TEST + N_TRAINING)
    drawn = [simulate(rng, networks[label], end) for label, end in zip(y, ends, strict=True)]
    tables = [pd.DataFrame({"time": each.times, "node": each.nodes}) for each in drawn]
    for table, end in zip(tables, ends, strict=True):
        table.attrs.update(start_time=0.0, end_time=end)
    counts = np.array([np.bincount(each.nodes, minlength=networks[0].n_nodes) for each in drawn])
    likelihoods = [
        [log_likelihood(network, Recording(ends[[k]]), [drawn[k]]) for network in networks]
        for k in range(N_TEST)
    ]

    def accuracy(classifier: Any, X: Any, size: int = N_TRAINING) -> float:
        training = slice(N_TEST, N_TEST + size)
        return float(classifier.fit(X[training], y[training]).score(X[:N_TEST], y[:N_TEST]))

    pipeline = make_pipeline(HawkesVectorizer(), LogisticRegression())
    return {
        "best": np.mean(np.argmax(likelihoods, axis=1) == y[:N_TEST]),
        "features": accuracy(pipeline, tables),
        "few": accuracy(pipeline, tables, FEW_TRAINING),
        "counts": accuracy(LogisticRegression(), counts / ends[:, None]),
    }
