"""Events that were recorded twice, a moment apart.

They show as an isolated cluster of very short gaps on one node. So does fast excitation, so the
cluster counts only if the fitted model cannot have made it, or if it hid a slower effect.
"""

import numpy as np

from .._events.recording import Recording
from .._fit.decay import fit_best_decay
from .._fit.nodes import Settings, fit_network
from .._model.build import Remarks
from .._model.state import Fitted
from .._parallel.workers import Workers
from .._support.typing import Floats, Ints
from .arguments import rounded, rounded_up
from .findings import Finding
from .rounding import time_magnitude
from .short_gaps import CLEAR, Clusters, excess_log_ratio, find_clusters

_EXCESS = 2.0  # times the gaps that the model expects; less may be a kernel of slightly wrong shape
_FADED = 3.0  # times the cluster's end: a kernel that follows the cluster has little left by then
# Of the mean gap. Real effects are seldom so fast, so such a cluster is always worth a new search.
_EXTREME = 0.003
_MARGIN = 1.5  # times the cluster's end, so that dropping events takes its stragglers too
_GAIN = 10.0  # in log-likelihood, beyond chance: a slower effect that is clear
_HINT = 3.0  # in log-likelihood: enough to pay for a new search, which then decides
_WORTH_A_PASS = CLEAR / 4  # by a rough count, which may be that far too low
_SLOWER = 0.25  # of the fitted effect is left, at most, when a slower one is half over
_SLOWER_LAGS = 4.0 ** np.arange(6)  # times the lag at which the kernel has faded
_LONG_WAIT = 4.0  # mean waits: 98% of them are over by then, so later lags add nothing
_ROUGH = Settings(tol=0.05, max_iter=30, l1_penalty=0.0, searching=True)


def repeats(fitted: Fitted, remarks: Remarks) -> Finding | None:
    """Only those that distort the fit."""
    recording, searched = fitted.recording, remarks.kernel_searched
    n_events = np.bincount(recording.nodes, minlength=recording.n_nodes)
    clusters = find_clusters(recording, n_events, time_magnitude(fitted))
    if clusters is None:
        return None
    if clusters.are_bursts(recording, members := clusters.clearest(recording.nodes)):
        return None
    nodes, end = clusters.counts[0] > 0, float(clusters.end[0])
    made = _made_by_kernels(fitted, n_events, np.zeros(1), np.array([_FADED * end]))[0] @ nodes
    followed = _EXCESS * made > clusters.counts[0].sum()
    if followed and len(fitted.design.kernels) > 1:
        return None  # one kernel takes the cluster, and leaves the others free
    if not _is_unexplained(fitted, n_events, clusters) and not (
        searched and followed and _hides_slower_effect(fitted, n_events, clusters)
    ):
        return None

    lags = clusters.gaps[members]
    lag, show = float(np.median(lags)), fitted.schema.clock.show_duration
    margin = float(rounded_up(_MARGIN * end))
    harm = "mislead the choice of the kernel, and so " if searched and followed else ""
    alone = ', decay="auto"' * remarks.decay_given
    return Finding.of_data(
        f"{len(lags):,} events ({100 * len(lags) / n_events[nodes].sum():.2g}%) on node(s) "
        f"{fitted.schema.name_nodes(nodes)} look like repeats: they follow another event of their "
        f"node after about {show(lag)}, and few come a little later. They {harm}bias the edges.",
        f"If they were recorded twice, drop each event within {show(margin)} of the one before it "
        "on its node. If they are real, give them a kernel of their own: "
        f'kernel=[Exponential({rounded(1 / lag)}), Exponential("auto")]{alone}.',
    )


def _made_by_kernels(fitted: Fitted, n_events: Ints, start: Floats, end: Floats) -> Floats:
    """(windows, D): roughly how many gaps lie between a parent and its child, or two siblings."""
    network, made = fitted.network, np.zeros((len(start), len(n_events)))
    for route, kernel in enumerate(fitted.design.kernels):
        coef = np.maximum(network.kernel_coef[:, :, route], 0.0) * network.mean_weights
        pairs, own = coef.diagonal() * n_events + coef**2 @ n_events / 2, kernel.index.diagonal()
        for index in np.unique(own).tolist():
            left = kernel.profile(index).distribution.sf
            made += np.outer(left(start) - left(end), pairs * (own == index))
    return made


def _is_unexplained(fitted: Fitted, n_events: Ints, clusters: Clusters) -> bool:
    """Whether some window holds far more gaps than the fitted intensity allows."""
    recording, step = fitted.recording, clusters.step
    start, end = np.maximum(clusters.start - step, 0.0), clusters.end + step
    made = (_made_by_kernels(fitted, n_events, start, end) * (clusters.counts > 0)).sum(axis=1)
    # That rough count spares most fits the pass through their events, and picks the window.
    excess = excess_log_ratio(clusters.counts.sum(axis=1), _EXCESS * made + 1)
    if excess.max() < _WORTH_A_PASS:
        return False
    window = int(np.argmax(excess))
    members = recording.events.take(clusters.members(recording.nodes, window))
    rates = np.sort(fitted.network.own_intensities(recording.events, members))
    # Under the model, events at an intensity of at most `r` number at most `r` times the time
    # spent in the window, in expectation.
    waited = n_events @ (clusters.counts[window] > 0) * (end - start)[window]
    ranks, allowed = np.arange(1.0, len(rates) + 1), rates * waited
    return bool(((excess_log_ratio(ranks, allowed) > CLEAR) & (ranks > _EXCESS * allowed)).any())


def _hides_slower_effect(fitted: Fitted, n_events: Ints, clusters: Clusters) -> bool:
    """Whether, without the cluster, a slower exponential clearly beats the fitted kernel."""
    recording, design = fitted.recording, fitted.design
    nodes, end = clusters.counts[0] > 0, float(clusters.end[0])
    extreme = end * n_events[nodes].mean() < _EXTREME * recording.exposure
    if not extreme and not _hints_at_slower_effect(recording, _FADED * end):
        return False
    # They stay as history. Dropped, a real burst would look like a slow effect of its first event.
    repeated = (clusters.gaps < _FADED * end) & nodes[recording.nodes]
    others = recording.counting(recording.counted & ~repeated)
    with Workers(others, None, 0) as workers:
        same = fit_network(workers, design, _ROUGH)
        best = fit_best_decay(workers, design, _ROUGH)
    own = design.kernels[0].profile(int(design.kernels[0].index.diagonal()[nodes][0]))
    late = float(own.distribution.isf(_SLOWER))
    slower = best.design.edge_profiles[0].median > late and not best.range_ends
    # Each coefficient gains a quarter by chance, on average.
    return slower and best.log_likelihood > same.log_likelihood + _GAIN + design.n_nodes**2 / 2


def _hints_at_slower_effect(recording: Recording, faded: float) -> bool:
    """After a silence of `faded` on all nodes, the model has forgotten which one fired last."""
    waits, size = recording.events.gaps() - faded, recording.n_nodes
    quiet = np.flatnonzero(waits > 0)
    if not len(quiet):
        return False
    waits, sources, targets = waits[quiet], recording.nodes[quiet], recording.nodes[quiet + 1]
    rates, pairs = np.bincount(targets, minlength=size) / waits.sum(), sources * size + targets
    for lag in faded * _SLOWER_LAGS[faded * _SLOWER_LAGS < _LONG_WAIT * waits.mean()]:
        seen = np.bincount(pairs[waits < lag], minlength=size**2).reshape(size, size)
        expected = np.outer(np.bincount(sources, np.minimum(waits, lag), size), rates)
        if excess_log_ratio(seen, expected).max() > _HINT + 2 * np.log(size):
            return True
    return False
