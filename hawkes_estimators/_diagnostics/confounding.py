"""Edges that look like shared or drifting rates."""

import numpy as np

from .._confidence.concentration import RowBounds, Verdict
from .._jitter.axis import Axis
from .._model.confirmation import frame_of, narrow_excess
from .._model.state import Fitted
from .._support.typing import Bools, Floats, Ints
from .arguments import is_one_exponential, rounded
from .background import uneven_background
from .findings import Finding
from .rates import bins_a_period, find_period, sequences_differ
from .spikes import POINTER, are_refractory, has_spiking_kernel

_MOST_EDGES = 24  # are tested, which keeps the check far quicker than the intervals
_MOST_NAMED = 5
_KEPT = 0.8  # of the predicted excess should be seen, since the prediction is rough
# In standard errors of the shortfall. All edges together need little, as `_KEPT` leaves a margin.
_SHORT_TOGETHER, _SHORT_ALONE = 1.5, 4.0
_HEAVIEST = 5.0  # in standard errors of an edge's predicted excess, so that none drowns the rest

_FEWEST_PAIRS = 20  # five nodes: fewer may well all be linked
_NEARLY_ALL = 0.92  # of estimates above 0: half are by chance, so 19 of 20 seldom are
_MOST = 0.8  # of estimates above 0, as when three pairs in five are edges and the rest are noise
_FASTER = 5  # times the shared input's decay, for a kernel that the fit can tell from it

# In the kernel's median lag, or a grid's step. A faster rhythm makes no edge, or is the kernel's
# own echo, as when each event causes another after a fixed delay.
_SLOWER = 2.5
_MOST_CYCLES = 1e5  # of a periodic baseline, beyond which its bins make the fit slow


def weak_at_short_lags(fitted: Fitted, nodes: Ints, found: Bools) -> Ints:
    """(n, 2): the sources and targets of the edges that show clearly less within narrow bins than
    the fit predicts, the worst first. Empty unless they do so together, or one does so alone.

    A sample of the edges `found` is judged, which has a row for each of `nodes`.
    """
    rows, sources = np.nonzero(found)
    edges = np.column_stack([sources, nodes[rows]])
    if (dispersion := fitted.network.dispersion) is not None:
        # Jitter spreads a step's clump of events over its bin, which hides an edge to itself.
        edges = edges[(sources != nodes[rows]) | (dispersion[sources] == 0)]
    if not len(edges):
        return edges
    edges = edges[np.unique(np.linspace(0, len(edges) - 1, _MOST_EDGES).astype(int))]
    axis = Axis.shared(fitted.recording, frame_of(fitted))
    tallies = [narrow_excess(axis, fitted.network, *edge) for edge in edges.tolist()]
    seen, predicted, variance = np.array(tallies).T
    shortfall = (_KEPT * predicted - seen) / np.sqrt(variance)
    weights = np.minimum(predicted / np.sqrt(variance), _HEAVIEST)  # how well each could have shown
    together = weights @ shortfall > _SHORT_TOGETHER * np.linalg.norm(weights)
    if not (together or shortfall.max() > _SHORT_ALONE):
        return edges[:0]
    return edges[np.argsort(-shortfall)[: max(np.count_nonzero(shortfall > 0), 1)]]


def looks_confounded(fitted: Fitted, nodes: Ints, found: Bools) -> bool:
    return bool(len(weak_at_short_lags(fitted, nodes, found)))


def confounded(fitted: Fitted, nodes: Ints, found: Bools) -> Finding | None:
    if not len(edges := weak_at_short_lags(fitted, nodes, found)):
        return None
    name = fitted.schema.name_nodes
    worst = ", ".join(f"{name([j])} -> {name([i])}" for j, i in edges[:_MOST_NAMED])
    return Finding(
        "The edges look like shared or drifting rates, or a wrong kernel: far fewer events follow "
        f"at short lags than the fit predicts, most clearly for {worst}. Do not trust them as they "
        "stand.",
        _unless_spikes(
            fitted,
            "edges(confirm=True) keeps those that hold up without the model. "
            + _better_model(fitted),
        ),
    )


def shared_rates(
    fitted: Fitted, nodes: Ints, found: Bools, lower: Floats, rows: dict[int, RowBounds]
) -> Finding | None:
    """What the kernel can follow, and so the check at short lags cannot see."""
    if found.any() and (period := _period(fitted)):
        return Finding(
            f"The rates repeat every {fitted.schema.clock.show_duration(period)}, which a constant "
            "baseline cannot follow. The kernel follows it instead, so any edge may be false.",
            _periodic_baseline(fitted, period),
        )
    if found.any() and (uneven := uneven_background(fitted)):
        return uneven._replace(remedy=_unless_spikes(fitted, uneven.remedy))
    between = found & (nodes[:, None] != np.arange(found.shape[1]))
    if not (between.any() and all_linked(fitted, lower, rows)):
        return None
    decay = 1 / np.mean([p.lags_at(np.exp([-1.0])) for p in fitted.design.edge_profiles])
    faster = (
        f"decay={rounded(_FASTER * decay)}" if is_one_exponential(fitted) else "a faster kernel"
    )
    return Finding(
        "Every node seems to excite most others, which is how shared input looks, so many edges "
        "may be false, unless the network really is so dense. edges(confirm=True) cannot tell.",
        _unless_spikes(fitted, f"population_decay={rounded(decay)} with {faster} absorbs most."),
    )


def all_linked(fitted: Fitted, lower: Floats, rows: dict[int, RowBounds]) -> bool:
    """Most pairs are edges, or nearly all have positive estimates.

    Unlike a network that is really complete, shared input also links each node to itself, unless
    refractoriness hides that, which the confidence sets then show.
    """
    design, pairs = fitted.design, ~np.eye(fitted.design.n_nodes, dtype=bool)
    coef = fitted.network.kernel_coef
    between = coef[pairs if design.mask is None else pairs & design.mask]
    if design.population_decay or len(between) < _FEWEST_PAIRS:
        return False
    positive = (between > 0).mean(axis=0)  # by kernel
    mostly_edges = np.mean(lower > 0) > 0.5
    n_unfit = sum(row.verdict is not Verdict.FITS for row in rows.values())
    if n_unfit > len(rows) / 2:  # such rows are widened, so they show few of their edges
        return bool(positive.max() > _MOST or mostly_edges)
    own, usual = (np.median(np.abs(each[:, positive.argmax()])) for each in (coef[~pairs], between))
    return bool((positive.max() > _NEARLY_ALL or mostly_edges) and own > usual / 2)


def _unless_spikes(fitted: Fitted, remedy: str) -> str:
    """Remedies within the model do not rescue it on spikes, so the test for those comes first."""
    if has_spiking_kernel(fitted) or are_refractory(fitted):
        return f"{POINTER} Otherwise, {remedy[0].lower()}{remedy[1:]}"
    is_number = fitted.schema.clock.kind == "number"
    return remedy + " For spike trains, use synapse_edges instead." * is_number


def has_changing_rates(fitted: Fitted) -> bool:
    return _period(fitted) is not None or uneven_background(fitted) is not None


def _period(fitted: Fitted) -> float | None:
    recording, design = fitted.recording, fitted.design
    if not (design.timeline.constant and recording.uniform):
        return None
    lag = min(profile.median for profile in design.edge_profiles)
    shortest = max(_SLOWER * max(lag, recording.step), recording.exposure / _MOST_CYCLES)
    return find_period(recording, shortest)


def _periodic_baseline(fitted: Fitted, period: float) -> str:
    n_bins = bins_a_period(fitted.recording, period)
    return (
        f"To allow for that, fit baseline=PiecewiseBaseline({n_bins}, period={period:.7g}), or "
        "pass observed= if part of each period was not recorded."
    )


def _better_model(fitted: Fitted) -> str:
    recording, design = fitted.recording, fitted.design
    if sequences_differ(recording):
        return "Rates differ between sequences, so it may also help to fit alike ones together."
    if not design.timeline.constant:
        return "A baseline with more bins may remove the others."
    if period := _period(fitted):
        show = fitted.schema.clock.show_duration
        return f"The rates repeat every {show(period)}. {_periodic_baseline(fitted, period)}"
    return (
        "To allow for drift, fit baseline=PiecewiseBaseline(n_bins), with bins shorter than the "
        "drift."
    )
