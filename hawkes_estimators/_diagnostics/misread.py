"""Tables that can be fitted, but hold something other than the user takes them to."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._input import Schema, Table
from .._model.state import Fitted
from .findings import Finding

_TOP = 0.3  # of the range from 0: times fill it as they do the rest, and gaps only with their tail
_THIN = 0.35  # times that share: a tail, even of nearly regular gaps, holds less than this
_CHANCE = 0.005  # that steady times leave it so empty; rows in random order are the other evidence
_UNORDERED = 0.3  # of the steps between rows go each way; a half do, for gaps


def nodes_in_y(schema: Schema, y: Any, n_events: int) -> Finding | None:
    if y is None or schema.roles is None or schema.roles.node is not None:
        return None
    labels = np.asarray(y)
    if labels.shape != (n_events,) or not 1 < len(pd.unique(labels)) <= n_events / 2:
        return None
    return Finding.of_data(
        "y is ignored and X has no node column, so all events are on one node.",
        'If y holds the nodes, fit pandas.DataFrame({"time": times, "node": y}).',
    )


def gaps_as_times(fitted: Fitted, table: Table) -> Finding | None:
    """Gaps are never negative, come in no order, and thin out towards their largest."""
    clock = fitted.schema.clock
    if clock.kind in ("naive", "aware") or (zero := float(fitted.schema.to_internal(0, "0"))) > 0:
        return None
    smallest, largest = table.times.min() - zero, table.times.max() - zero
    n_rows, n_high = len(table.times), np.count_nonzero(table.times - zero > (1 - _TOP) * largest)
    thin = n_high < _THIN * _TOP * n_rows and stats.binom.cdf(n_high, n_rows, _TOP) < _CHANCE
    if not (thin and smallest >= 0 and _is_unordered(table)):
        return None
    within = " within each sequence" * (table.sequence_labels is not None)
    return Finding.of_data(
        "The times look like gaps between events: the rows are in no order of time, and most "
        "values lie far below the largest. Taken as times, gaps make false edges.",
        f"If they are gaps, pass their cumulative sum{within}. If they are times, sort the rows.",
    )


def _is_unordered(table: Table) -> bool:
    """Within each node of each sequence, since tables are often sorted by those first."""
    order = np.lexsort((table.nodes, table.sequences))
    together = (np.diff(table.nodes[order]) == 0) & (np.diff(table.sequences[order]) == 0)
    steps = np.diff(table.times[order])[together]
    n_back, n_on = np.count_nonzero(steps < 0), np.count_nonzero(steps > 0)
    return bool(min(n_back, n_on) > _UNORDERED * (n_back + n_on))
