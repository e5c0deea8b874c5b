"""`predict_next`: how often the waits and the nodes of simulated events are as it said."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from .figures import Figure, Target
from .models import true_model
from .processes import KNOWN, Known
from .runs import Runs, Scores

IN_RANGE = Target("88% to 92%", 0.88, 0.92)
DURATION = 1000.0


def ranges(runs: Runs) -> Iterator[Figure]:
    for name, process in KNOWN.items():
        found = runs.repeat(f"waits with {name}", 20, _predict, process)
        total = found.sum()
        beside = (
            f"waits {total.waited / total['mean']:.3f} of their means; likeliest node right "
            f"{total.right / total.chance:.3f} times as often as its chance"
        )
        what = f"Next event with {name}: waits in the 90% range"
        yield Figure(what, IN_RANGE, total.held / total.rows, len(found), beside=beside)


def _predict(rng: Generator, process: Known) -> Scores:
    X, model = process.draw(rng, DURATION), true_model(process)
    table, waits = model.predict_next(X)[:-1], np.diff(X[:, 0])
    return {
        "rows": len(waits),
        "held": np.sum((table["5%"] <= waits) & (waits <= table["95%"])),
        "waited": waits.sum(),
        "mean": table["mean"].sum(),
        "right": np.sum(table.node == X[1:, 1]),
        "chance": model.predict_next_proba(X)[:-1].max(axis=1).sum(),
    }
