"""A round's features, from each source's excitation at the start of each stretch."""

import numpy as np

from .._features.filters import NEGLIGIBLE
from .._features.stretches import Stretches
from .._support.compile import compiled
from .._support.typing import Floats, Ints


@compiled
def excitations_of(run: Stretches) -> Floats:
    """(stretches, kernels, sources)."""
    n_stretches, n_kernels = run.carry.shape
    found = np.empty((n_stretches, n_kernels, run.first_channel[1]))
    for k in range(n_stretches):
        for kernel in range(n_kernels):
            now, carry = found[k, kernel], run.carry[k, kernel]
            last = found[k - 1, kernel] if k else run.initial[run.first_channel[kernel] :]
            for source in range(len(now)):
                left = last[source] * carry
                now[source] = left if left > NEGLIGIBLE else 0.0
            for event in range(run.first_event[k], run.first_event[k + 1]):
                now[run.sources[event]] += run.jumps[event, kernel]
    return found


@compiled
def read_features(
    run: Stretches,
    excitations: Floats,
    decays: Floats,
    stretch_of: Ints,
    features: Floats,
    averages: Floats,
    integrals: Floats,
) -> None:
    """Fill in a `Round`'s arrays, for events that end the stretches `stretch_of`."""
    n_stretches, n_kernels, n_sources = excitations.shape
    faded = np.empty((n_stretches, n_kernels))
    for k in range(n_stretches):
        length = run.lengths[run.first_piece[k] : run.first_piece[k + 1]].sum()
        integrals[run.baseline_columns[run.span[k], 0]] += length
        for kernel, decay in enumerate(decays):
            faded[k, kernel], mass = np.exp(-decay * length), -np.expm1(-decay * length) / decay
            for source in range(n_sources):
                column = run.columns[kernel * n_sources + source]
                integrals[column] += excitations[k, kernel, source] * mass
    for row, k in enumerate(stretch_of):
        column = run.baseline_columns[run.span[k], 0]
        features[row, column] = averages[row, column] = 1.0
        for kernel in range(n_kernels):
            average = run.averages[run.first_piece[k + 1] - 1, kernel]
            for source in range(n_sources):
                column, x = run.columns[kernel * n_sources + source], excitations[k, kernel, source]
                at_end = x * faded[k, kernel]
                features[row, column] = at_end if at_end > NEGLIGIBLE else 0.0
                averages[row, column] = x * average


@compiled
def unit_normals(run: Stretches, excitations: Floats, pilot: Floats) -> Floats:
    """(P, P): row `p` is the normal of the bet `averages[p] / (pilot @ averages)`.

    These bets are not squashed, so the normal of any sum of them is that sum of rows. The product
    of two excitations only fades between events, and each event changes one row and one column of
    it. So sums of the weights from each stretch on, taken backwards, give O(P) an event.
    """
    n_stretches, n_kernels, n_sources = excitations.shape
    n_bins, weights = len(pilot) - len(run.columns), _stretch_weights(run, excitations, pilot)
    # The last of the first two axes is the baseline's. `turned` has its last two axes swapped.
    shape = n_kernels + 1, n_kernels + 1, max(n_sources, n_bins), n_sources
    straight, turned, normals = np.zeros(shape), np.zeros(shape), np.zeros((len(pilot), len(pilot)))
    for k in range(n_stretches):
        column = run.baseline_columns[run.span[k], 0]
        normals[column, column] += weights[-1, -1, k]
        for a in range(n_kernels):
            _add(straight[-1, a, column], weights[-1, a, k], excitations[k, a])
            _add(turned[a, -1, column], weights[a, -1, k], excitations[k, a])
    for a in range(n_kernels):
        for b in range(n_kernels):
            rows, columns, ahead = straight[a, b], turned[a, b], weights[a, b, -1]
            for k in range(n_stretches - 1, 0, -1):
                for event in range(run.first_event[k], run.first_event[k + 1]):
                    source, carried = run.sources[event], ahead * run.carry[k, a]
                    _add(rows[source], ahead * run.jumps[event, a], excitations[k, b])
                    _add(columns[source], carried * run.jumps[event, b], excitations[k - 1, a])
                ahead = weights[a, b, k - 1] + ahead * run.carry[k, a] * run.carry[k, b]
            for source in range(n_sources):
                _add(rows[source], ahead * excitations[0, a, source], excitations[0, b])

    for a in range(n_kernels):
        for i in range(n_sources):
            own = run.columns[a * n_sources + i]
            for column in range(n_bins):
                normals[column, own] = straight[-1, a, column, i]
                normals[own, column] = turned[a, -1, column, i]
            for b in range(n_kernels):
                for j in range(n_sources):
                    other = run.columns[b * n_sources + j]
                    normals[own, other] = straight[a, b, i, j] + turned[a, b, j, i]
    return normals


@compiled
def _stretch_weights(run: Stretches, excitations: Floats, pilot: Floats) -> Floats:
    """(kernels + 1, kernels + 1, stretches): the sum over pieces of one unit excitation's average,
    times another's integral, over the pilot intensity. The baseline comes last.
    """
    n_stretches, n_kernels, n_sources = excitations.shape
    inverse, coef = np.zeros(len(run.lengths)), pilot[run.columns].reshape(n_kernels, n_sources)
    for k in range(n_stretches):
        for kernel in range(n_kernels):
            excited = 0.0
            for source in range(n_sources):
                excited += coef[kernel, source] * excitations[k, kernel, source]
            for piece in range(run.first_piece[k], run.first_piece[k + 1]):
                inverse[piece] += excited * run.averages[piece, kernel]
        baseline = pilot[run.baseline_columns[run.span[k], 0]]
        for piece in range(run.first_piece[k], run.first_piece[k + 1]):
            inverse[piece] = 1 / (baseline + inverse[piece])
    weights = np.empty((n_kernels + 1, n_kernels + 1, n_stretches))
    for a in range(n_kernels + 1):
        for b in range(n_kernels + 1):
            for k in range(n_stretches):
                total = 0.0
                for piece in range(run.first_piece[k], run.first_piece[k + 1]):
                    average = run.averages[piece, a] if a < n_kernels else 1.0
                    mass = run.masses[piece, b] if b < n_kernels else run.lengths[piece]
                    total += average * mass * inverse[piece]
                weights[a, b, k] = total
    return weights


@compiled
def _add(total: Floats, factor: float, values: Floats) -> None:
    if factor > NEGLIGIBLE:
        for k in range(len(total)):
            total[k] += factor * values[k]
