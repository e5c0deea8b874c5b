"""Two models that cannot be compared as they stand."""

from typing import Any

import numpy as np

from .._input import Schema
from .._model.state import Fitted
from .._support.typing import Floats, Ints
from .._support.warn import warn_of_data, warn_of_model
from .findings import Finding

_FEWEST_TIMES = 10  # at which two sequences agree, since a few counts can do so by chance
_ROUNDING = 1e-9  # of the window: each model has its own origin


def warn_of_unmatched(shared: list[tuple[Schema, Ints]]) -> None:
    """For each model, the codes of the nodes that the other has too."""
    alone = [
        f"{schema.name_nodes(others)} only {role}"
        for role, (schema, codes) in zip(("before", "after"), shared, strict=True)
        if len(others := np.setdiff1d(np.arange(len(schema.nodes)), codes))
    ]
    if alone:
        warn_of_data(
            f"Some nodes are in one model alone ({'; '.join(alone)}), so their edges are left out. "
            "If they were silent in the other, name all nodes in nodes= for both fits."
        )


def warn_of_other_meanings(before: Fitted, after: Fitted) -> None:
    """Options that change what a coefficient is."""
    options = {
        "mark_col": [each.design.mark_effect is not None for each in (before, after)],
        "population_decay": [bool(each.design.population_decay) for each in (before, after)],
    }
    if alone := [name for name, (first, second) in options.items() if first != second]:
        warn_of_model(
            f"Only one of the models has {' and '.join(alone)}, so their coefficients mean "
            "different things, and that shows as changes. Fit both in the same way."
        )


def warn_of_shared_events(before: Fitted, after: Fitted) -> None:
    if n_shared := _count_shared(before, after):
        warn_of_data(
            f"The two models were fitted on some of the same events, about {n_shared:,}. The "
            "comparison takes them to be separate, and hides a change by as much as they overlap. "
            "Fit each on its own events; start_time keeps earlier ones as history only."
        )


def _count_shared(before: Fitted, after: Fitted) -> int:
    """In sequences of the same label, whose times all agree while both have events."""
    clock, other = before.schema.clock, after.schema.clock
    if clock.kind != other.kind:
        return 0
    origin, total = clock.convert(other.restore(np.zeros(1)), "time")[0], 0
    slack, theirs = _ROUNDING * np.nanmax(before.windows.end), _times_by_sequence(after)
    for label, first in _times_by_sequence(before).items():
        second = theirs.get(label, np.zeros(0)) + origin
        if len(first) and len(second):
            both = max(first[0], second[0]) - slack, min(first[-1], second[-1]) + slack
            first, second = (each[slice(*each.searchsorted(both))] for each in (first, second))
            if len(first) == len(second) and (np.abs(first - second) <= slack).all():
                total += len(first) * (len(np.unique(first)) >= _FEWEST_TIMES)
    return total


def _times_by_sequence(fitted: Fitted) -> dict[Any, Floats]:
    times, _, sequences, _ = fitted.recording.events.take(fitted.recording.counted)
    labels = [None] if fitted.sequence_labels is None else fitted.sequence_labels.tolist()
    parts = np.split(times, np.searchsorted(sequences, np.arange(1, len(labels))))
    return dict(zip(labels, parts, strict=True))


def noisier_than_modelled(n_vanishing: int, n_found: int) -> Finding | None:
    if not n_vanishing:
        return None
    return Finding(
        f"{n_vanishing} of the {n_found} changes may be false: within one condition those edges "
        "already vary far more than the model allows, between sequences or over time.",
        'Use method="robust", which measures that variation.',
    )
