"""Recognise spike trains, for which the model is the wrong tool."""

import numpy as np

from .._model.state import Fitted

POINTER = "If these are spike times in seconds, use synapse_edges(X) instead."
_SPIKING_LAGS = 1e-4, 0.5  # median lags of the kernels that spike times in seconds are given
_RATES = 0.05, 200.0  # of a typical cell, in spikes a second
# Seconds after its own spike: a cell is silent in the first range, which passes over a sorter's
# doubles, and has recovered in the second.
_REFRACTORY, _RECOVERED = (0.0003, 0.0013), (0.003, 0.013)
_SILENT, _FEWEST_EXPECTED = 0.3, 15.0  # a share of the expected spikes, and how many that takes


def has_spiking_kernel(fitted: Fitted) -> bool:
    lag = np.median([profile.median for profile in fitted.design.edge_profiles])
    return fitted.schema.clock.kind == "number" and bool(_SPIKING_LAGS[0] < lag < _SPIKING_LAGS[1])


def are_refractory(fitted: Fitted) -> bool:
    """Whether several nodes fire at the rates of neurons, and pause after a spike as those do."""
    recording = fitted.recording
    counts = np.bincount(recording.nodes)
    rates = counts[counts > 0] / recording.exposure
    if len(rates) < 2 or recording.step > _REFRACTORY[1]:
        return False
    if not _RATES[0] < np.median(rates) < _RATES[1]:
        return False
    order = np.argsort(recording.nodes.astype(np.int16), kind="stable")
    gaps = np.diff(recording.times[order])
    early, late = (np.sum((gaps > a) & (gaps <= b)) / (b - a) for a, b in (_REFRACTORY, _RECOVERED))
    others = np.diff(recording.times)  # on a coarse grid no two events at all are that close
    is_fine = np.any((others > _REFRACTORY[0]) & (others <= _REFRACTORY[1]))
    expected = max(float(late), float(rates @ counts[counts > 0]))
    is_ample = expected * np.ptp(_REFRACTORY) > _FEWEST_EXPECTED
    return bool(is_fine and is_ample and early < _SILENT * expected)
