"""Checks that need no statistics: against brute force, and under a change of unit or labels.

Each yields the name of a fault and its details.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hawkes_estimators import HawkesMLE

from . import brute_force, package
from .case import Case, Events, Network
from .lags import Floats, Kernel
from .options import stream

Faults = Iterator[tuple[str, str]]

# Ten times the accuracy that the package states for its kernels.
DENSITY_ERROR, MASS_ERROR = 1e-5, 1e-7
LIKELIHOOD_ERROR = 1e-3  # far below the 0.5 that moves an estimate by a standard error
SEARCH_ERROR = 0.02  # in log-likelihood: a fifth of a standard error of a kernel's parameter
BOUND_SHIFT = 0.01  # of an interval's width; less would not show in a reported result
TIME_ROUNDINGS = 4  # units in the last place that a lag may lose when the clock is shifted
N_PROBED_EVENTS = 25
FINER = 16  # times as many probes for sign changes, before a mismatch is blamed on the package
FACTORS = {"unit by 1+1e-9": 1 + 1e-9, "unit by 1e3": 1e3}


def check_intensity(
    case: Case, sequences: list[Events], model: HawkesMLE, fitted: Network
) -> Faults:
    which = int(np.argmax([np.sum(each.times >= case.recording.start) for each in sequences]))
    events, step = sequences[which], fitted.step
    times = _probe_times(case, events, fitted)
    theirs = model.intensity(times + step / 2, sequence=which if len(sequences) > 1 else None)
    for node in range(fitted.n_nodes):
        ours = brute_force.drive(fitted, events, node, times).clip(0)
        excess = np.abs(theirs[:, node] - ours) - _allowance(fitted, events, node, times)
        if not (excess <= 0).all():
            k = np.argmax(excess)
            yield (
                "intensity",
                f"node {node} at {times[k]:.9g}: {theirs[k, node]:.7g} for {ours[k]:.7g}",
            )
            return


def _probe_times(case: Case, events: Events, fitted: Network) -> Floats:
    """At events, through the kernels after them, just past any cutoff, and anywhere."""
    rng = stream(case.seed, "probes")
    anchors = np.r_[rng.choice(events.times, N_PROBED_EVENTS), events.times[-1]]
    lags = [0.0]
    for kernel in (each.between(-1, 0) for each in fitted.kernels):
        lags += [
            *kernel.quantile(np.array([0.01, 0.5, 0.99])),
            1.01 * kernel.reach,
            2 * kernel.reach,
        ]
    anywhere = rng.uniform(events.times[0], events.times[-1], N_PROBED_EVENTS)
    times = np.r_[np.add.outer(anchors, lags).ravel(), anywhere]
    # Outside the window a bin of the baseline may have no rate.
    times = times[(times >= case.recording.start) & (times <= events.times[-1])]
    return np.round(times / fitted.step) * fitted.step if fitted.step else times


def _allowance(network: Network, events: Events, node: int, times: Floats) -> Floats:
    """How far a right intensity may be from brute force."""
    blur = TIME_ROUNDINGS * np.spacing(events.times.max(initial=0.0))

    def error(kernel: Kernel, lags: Floats) -> Floats:
        if step := network.step:
            mass = kernel.mass(lags) - kernel.mass(lags - step)
            return (lags > 0) * (DENSITY_ERROR * mass + MASS_ERROR) / step
        early, late = kernel.density(lags - blur), kernel.density(lags + blur)
        stated = DENSITY_ERROR * late + MASS_ERROR / np.maximum(lags, blur)
        return (lags > 0) * (stated + np.abs(late - early))

    excited = brute_force.summed(network, events, node, times, error, gross=True)
    return excited + 1e-9 * network.baseline(times)[:, node]


def _likelihood_allowance(case: Case, sequences: list[Events], network: Network) -> float:
    total = LIKELIHOOD_ERROR
    for events, node, _, times in brute_force.stretches(case.recording, sequences, network):
        rates = brute_force.drive(network, events, node, times)
        total += (_allowance(network, events, node, times)[rates > 0] / rates[rates > 0]).sum()
        weights = np.exp(network.mark_effect * events.marks)
        total += MASS_ERROR * np.abs(network.coef[node]).sum(axis=1)[events.nodes] @ weights
    return total


def check_likelihood(
    case: Case, sequences: list[Events], model: HawkesMLE, fitted: Network
) -> Faults:
    def likelihood(network: Network, fineness: int = 1) -> float:
        probes = fineness * brute_force.PROBES
        return brute_force.log_likelihood(network, case.recording, sequences, probes)

    theirs, ours = model.log_likelihood_, likelihood(fitted)
    if not abs(theirs - ours) <= LIKELIHOOD_ERROR:
        ours = ours if case.fitting.positive else likelihood(fitted, FINER)
        if not abs(theirs - ours) <= _likelihood_allowance(case, sequences, fitted):
            yield "likelihood", f"{theirs:.5f} for {ours:.5f}"
    if case.fitting.searches:  # a search promises only a local maximum
        return
    penalty = case.fitting.penalty * (fitted.coef.sum() - case.truth.coef.sum())
    if (shortfall := likelihood(case.truth) - ours + penalty) > LIKELIHOOD_ERROR:
        shortfall = likelihood(case.truth, FINER) - ours + penalty
        if shortfall > _likelihood_allowance(case, sequences, fitted):
            yield "not the maximum", f"the truth's log-likelihood is higher by {shortfall:.4g}"


def check_change(case: Case, sequences: list[Events], model: HawkesMLE, fitted: Network) -> Faults:
    if case.change == "none":
        return
    plain = package.View.plain(fitted.n_nodes)
    if case.change in FACTORS:
        fault, view = "change of unit", replace(plain, factor=FACTORS[case.change])
    else:
        rng = stream(case.seed, "labels")
        labels = [f"cell {number}" for number in rng.permutation(fitted.n_nodes)]
        order = np.roll(plain.order, 1) if fitted.n_nodes == 2 else rng.permutation(plain.order)
        fault, view = "change of labels", package.View(order, labels, relabelled=True)
    other = package.fit(case, sequences, view)

    n_counted = sum(len(s.times) for s in brute_force.stretches(case.recording, sequences, fitted))
    gain = other.log_likelihood_ - model.log_likelihood_
    gain += 0 if fitted.step else n_counted * np.log(view.factor)
    tolerance = SEARCH_ERROR if case.fitting.searches else LIKELIHOOD_ERROR
    if not abs(gain) <= tolerance and not abs(gain) <= _likelihood_allowance(
        case, sequences, fitted
    ):
        yield fault, f"the log-likelihood moves by {gain:.3g}"
        return

    before, after = package.intervals(case, model, plain), package.intervals(case, other, view)
    finite = np.where(np.isfinite(before), before, 0.0)
    widths = np.abs(np.diff(finite))  # a half-line is measured by its one bound
    moved = ~np.isclose(after, before, rtol=1e-9, atol=BOUND_SHIFT * widths + 1e-12, equal_nan=True)
    if moved.any():
        row, source, _ = np.argwhere(moved)[0]
        old, new = (np.array2string(each[row, source], precision=4) for each in (before, after))
        yield fault, f"edge {source} to {case.judged[row]}: {old} becomes {new}"
