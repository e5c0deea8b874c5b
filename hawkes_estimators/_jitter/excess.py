"""Compare what jittering leaves of an edge with what it would leave if the fit were true.

The *excess* counts pairs of events at lags within a window, less the count expected if each target
event were uniform in its bin. A true effect keeps a known share of itself in bins a few lags wide.
An effect that stands in for slower changes of rate keeps next to none.
"""

from typing import NamedTuple

import numpy as np

from .._lags.profiles import Profile
from .._support.typing import Floats
from .axis import Axis, Binned

_MOST_EVENTS = 6000  # of the target; more are thinned, which trades power for time
_N_PROBES = 512  # simulated children behind a prediction; more would be closer, and slower
_QUANTILES = (np.arange(_N_PROBES) * (np.sqrt(5) - 1) / 2 + 0.5 / _N_PROBES) % 1  # evenly mixed


class Link(NamedTuple):
    """Part of a fitted effect between the two nodes."""

    coef: float
    profile: Profile
    reverse: bool  # from the target to the source


class Excess(NamedTuple):
    seen: float
    predicted: float
    variance: float


def excess(
    axis: Axis, source: int, target: int, lags: Floats, width: float, links: list[Link]
) -> Excess:
    """The sum, over target events, of the source events at `lags` before each, less that count's
    mean over the event's bin.

    That mean comes from the ramp `sum over sources s of max(t - s, 0)`, at the four differences of
    the bin's ends and the lags. `links` give the prediction. The variance is empirical: the larger
    of the sums of squares by event and by bin.
    """
    sources, targets = axis.events_on(source), axis.events_on(target)
    stride = 1 + len(targets) // _MOST_EVENTS
    binned, _ = axis.bin(targets[::stride], target, width)
    times, low, high = binned
    passed = np.searchsorted(sources, times - lags[:, None])
    running = np.r_[0.0, np.cumsum(sources - sources[:1])]
    ends = np.array([high - lags[0], high - lags[1], low - lags[0], low - lags[1]])
    counts = np.searchsorted(sources, ends)
    covered = [1, -1, -1, 1] @ (counts * (ends - sources[:1].sum()) - running[counts])
    terms = passed[0] - passed[1] - covered / (high - low)
    if source == target:
        terms += _share(binned, times, lags)  # no event pairs with itself
    predicted = sum(_predict(axis, source, target, lags, width, link) for link in links)
    # Events in one bin rise and fall together, as do both events of a pair on one node.
    by_bin = (
        np.add.reduceat(terms, np.flatnonzero(np.diff(low, prepend=-np.inf))) if len(low) else terms
    )
    return Excess(terms.sum(), predicted / stride, max(terms @ terms, by_bin @ by_bin) + 1)


def _predict(axis: Axis, source: int, target: int, lags: Floats, width: float, link: Link) -> float:
    """Give some parents one child each, at the kernel's quantiles, and count their excess."""
    parents = axis.events_on(target if link.reverse else source)
    if not len(parents) or not link.coef:
        return 0.0
    probes = parents[np.arange(_N_PROBES) * len(parents) // _N_PROBES]
    delays = np.minimum(link.profile.distribution.isf(_QUANTILES), 2 * axis.frame.longest)
    delays = delays / axis.frame.unit
    children = probes + (delays if axis.frame.step is None else np.ceil(delays))
    origins, times = (children, probes) if link.reverse else (probes, children)
    binned, kept = axis.bin(times, target, width)
    after = times[kept] - origins[kept]
    terms = ((after > lags[0]) & (after <= lags[1])) - _share(binned, origins[kept], lags)
    return link.coef * len(parents) * terms.sum() / _N_PROBES


def _share(binned: Binned, origins: Floats, lags: Floats) -> Floats:
    """Of each bin, the share at `lags` after its own origin."""
    _, low, high = binned
    inside = np.minimum(high, origins + lags[1]) - np.maximum(low, origins + lags[0])
    return np.maximum(inside, 0.0) / (high - low)
