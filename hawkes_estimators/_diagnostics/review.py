"""Check a finished fit, and warn of causes but not of what follows from them."""

from collections.abc import Callable
from functools import cache
from typing import Any

from .._model.build import Remarks
from .._model.state import Fitted
from . import (
    dispersion,
    misread,
    missed,
    repeats,
    rounding,
    silences,
    stability,
    time_scale,
    windows,
)
from .findings import Fault, Finding

_OF_THE_ESTIMATES = {
    Fault.OVERFITTED_KERNEL,
    Fault.SEARCH_AT_EDGE,
    Fault.WRONG_TIME_SCALE,
    Fault.UNSTABLE,
}
_OF_THE_COUNTS = {Fault.OVERDISPERSION, Fault.SHARED_STEPS}
# What each fault can bring on. Those are not looked for until it is mended.
_EXPLAINS = {
    Fault.GAPS_AS_TIMES: set(Fault),
    Fault.ROUNDED_TIMES: set(Fault) - {Fault.MISSING_HISTORY},
    Fault.SEEDED_SEQUENCES: {Fault.NO_EMPTY_SEQUENCES},
    Fault.OPEN_ENDS: {Fault.NO_EMPTY_SEQUENCES, Fault.SILENT_NODES},
    Fault.SHARED_SILENCE: {
        Fault.REPEATS,
        Fault.SILENT_NODES,
        *_OF_THE_COUNTS,
        *_OF_THE_ESTIMATES,
    },
    Fault.REPEATS: {Fault.TIES, *_OF_THE_COUNTS, *_OF_THE_ESTIMATES},
    Fault.SILENT_NODES: {*_OF_THE_COUNTS, Fault.UNSTABLE},
    Fault.OVERDISPERSION: (_OF_THE_COUNTS | _OF_THE_ESTIMATES) - {Fault.WRONG_TIME_SCALE},
    Fault.OVERFITTED_KERNEL: _OF_THE_ESTIMATES,
    Fault.SEARCH_AT_EDGE: _OF_THE_ESTIMATES,
    Fault.WRONG_TIME_SCALE: _OF_THE_ESTIMATES,
}
# These spoil every node's intervals, so they are likely to be why any go wrong. A silence is not
# among them, since it may itself follow from a rhythm, which only the check of the edges names.
_CAUSES_OF_MISFIT = {
    Fault.GAPS_AS_TIMES: "the times look like gaps.",
    Fault.ROUNDED_TIMES: "the times are rounded.",
    Fault.SEEDED_SEQUENCES: "sequences start with an event.",
    Fault.OPEN_ENDS: "the window of each sequence is too short.",
    Fault.NO_EMPTY_SEQUENCES: "empty sequences seem to be missing.",
    Fault.REPEATS: "some events look like repeats.",
    Fault.OVERDISPERSION: "the counts vary more than the model allows.",
    Fault.OVERFITTED_KERNEL: "there are too few events to choose a kernel.",
    Fault.WRONG_TIME_SCALE: "the kernel does not suit the time scale of the data.",
}


def review(fitted: Fitted, remarks: Remarks, y: Any) -> str:
    """Return the cause and its remedy, for the intervals to repeat if they go wrong; or ""."""
    if remarks.table.unused.like_sequence:  # pooled recordings can bring on every other fault
        return "a column may tell separate recordings apart. Name it as sequence_col, or drop it."
    # Events of different places or kinds tie, and follow each other closely.
    explained = {Fault.TIES, Fault.REPEATS} if remarks.table.unused.any else set()
    cause = ""
    for fault, check in _checks(fitted, remarks, y).items():
        if fault not in explained and (finding := check()):
            finding.warn()
            explained |= _EXPLAINS.get(fault, set())
            if fault in _CAUSES_OF_MISFIT and not cause:
                cause = f"{_CAUSES_OF_MISFIT[fault]} {finding.remedy}"
    return cause


def _checks(fitted: Fitted, remarks: Remarks, y: Any) -> dict[Fault, Callable[[], Finding | None]]:
    """Causes before their effects."""
    gaps = fitted.recording.events.gaps()
    step = rounding.undeclared_step(fitted, gaps)
    overdispersed = cache(lambda: dispersion.overdispersion(fitted))

    def silent_nodes() -> Finding | None:
        """Seasons and epidemics silence some nodes, and overdisperse others too."""
        silent = silences.silent_nodes(fitted)
        counts = silent and overdispersed()
        return None if silent and counts and not counts.nodes <= silent.nodes else silent

    return {
        Fault.NODES_IN_Y: lambda: misread.nodes_in_y(fitted.schema, y, len(fitted.recording.times)),
        Fault.GAPS_AS_TIMES: lambda: misread.gaps_as_times(fitted, remarks.table),
        Fault.ROUNDED_TIMES: lambda: rounding.rounded_times(fitted, gaps, step, remarks),
        Fault.POLLED_NODES: lambda: rounding.polled_nodes(fitted, step),
        Fault.SEEDED_SEQUENCES: lambda: windows.seeded_sequences(fitted),
        Fault.OPEN_ENDS: lambda: windows.open_ends(fitted, remarks.n_open_ends),
        Fault.NO_EMPTY_SEQUENCES: lambda: windows.no_empty_sequences(fitted),
        Fault.SHARED_SILENCE: lambda: silences.shared_silence(fitted, gaps),
        Fault.REPEATS: lambda: repeats.repeats(fitted, remarks),
        Fault.TIES: lambda: rounding.ties(fitted, gaps, step),
        Fault.SILENT_NODES: silent_nodes,
        Fault.OVERDISPERSION: overdispersed,
        Fault.SHARED_STEPS: lambda: dispersion.shared_steps(fitted),
        Fault.MISSING_HISTORY: lambda: missed.missing_history(fitted),
        Fault.OVERFITTED_KERNEL: lambda: stability.overfitted_kernel(fitted),
        Fault.SEARCH_AT_EDGE: lambda: time_scale.search_at_edge(fitted, remarks.range_ends),
        Fault.WRONG_TIME_SCALE: lambda: time_scale.wrong_time_scale(fitted, gaps, remarks),
        Fault.UNSTABLE: lambda: stability.unstable(fitted.network, fitted),
    }
