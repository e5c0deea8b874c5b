"""The law of the next event after each of the user's rows."""

from typing import Any

import numpy as np
import pandas as pd

from .._model.history import Placed, restore_rows
from .._model.state import Fitted
from .._support.checks import check_quantiles
from .._support.typing import Floats
from . import exponential, survival


def wait_table(fitted: Fitted, placed: Placed, quantiles: Any, index: Any) -> pd.DataFrame:
    named = check_quantiles(quantiles)
    levels = np.array(list(named.values()))
    inner = (levels > 0) & (levels < 1)
    law = _law(fitted, placed, -np.log1p(-levels[inner]))
    waits = np.tile(np.where(levels == 0, fitted.recording.step, np.inf), (len(law.mean), 1))
    waits[:, inner] = law.quantiles
    values = restore_rows(placed, np.column_stack([law.mean, waits]), np.nan)
    table = pd.DataFrame(values, index, ["mean", *named])
    chances = restore_rows(placed, law.chances, 0.0)
    likeliest = chances.argmax(axis=1)
    nodes = fitted.schema.nodes[likeliest]
    if not (possible := chances[np.arange(len(chances)), likeliest] > 0).all():
        nodes = np.where(possible, nodes.astype(object), np.array(None))
    return table.assign(node=nodes)


def node_chances(fitted: Fitted, placed: Placed) -> Floats:
    return restore_rows(placed, _law(fitted, placed, np.zeros(0)).chances, np.nan)


def _law(fitted: Fitted, placed: Placed, hazards: Floats) -> survival.Law:
    """Tied rows have one answer, which is found once."""
    table, network = placed.table, fitted.network
    order = np.lexsort((table.times, table.sequences))
    sequences, times = table.sequences[order], table.times[order]
    new = (np.diff(times, prepend=np.nan) != 0) | (np.diff(sequences, prepend=-1) != 0)
    integrate = exponential.integrate if network.closed_form_decay else survival.integrate
    law = integrate(network, placed.recording.events, sequences[new], times[new], hazards)
    moment = np.empty(len(order), dtype=np.int64)
    moment[order] = np.cumsum(new) - 1
    return survival.Law._make(each.take(moment, axis=0) for each in law)
