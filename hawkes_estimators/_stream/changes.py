"""What has changed, as the events after a change make it clearer."""

from typing import NamedTuple

import numpy as np

from .._confidence.concentration import ensure_slack, ranges
from .._confidence.constraints import Constraints, errors_of
from .._fit.information import invert
from .._support.typing import Floats
from .layout import Layout

_NEEDLESS = 2.0  # standard errors; a smaller difference needs no explaining
_CLEAR_LEAD = 8.0  # in squared standard errors, which is odds of 55 to 1


class Change(NamedTuple):
    time: float  # at which it was found
    source: int
    rises: bool
    since: float  # about when it began


class Before(NamedTuple):
    """What was known of a target before its last change."""

    bounds: Floats  # (2, W), of the watched groups
    estimate: Floats
    covariance: Floats

    def renamed(self, change: Change, layout: Layout, theta: Floats, covariance: Floats) -> Change:
        """With another source, if that alone explains the new estimate far better.

        The first moments of a rise tell little: a step in the baseline looks like a cascade.
        """
        watched, is_named = layout.watched, layout.watched_sources == change.source
        weighted = watched @ invert(covariance + self.covariance)
        products = weighted @ watched.T
        sizes = np.sqrt(products.diagonal())
        scores = weighted @ (theta - self.estimate) / sizes
        best = int(np.abs(scores).argmax())
        if scores[best] ** 2 - (scores[is_named] ** 2).max() < _CLEAR_LEAD:
            return change
        # Both may have changed, so ask what the named one adds to the best.
        alike = products[best, is_named] / (sizes[best] * sizes[is_named])
        added = (scores[is_named] - alike * scores[best]) ** 2
        if (added > _CLEAR_LEAD * (1 - alike**2)).any():
            return change
        source = int(layout.watched_sources[best])
        return change._replace(source=source, rises=bool(scores[best] > 0))

    def has_lasted(self, change: Change, layout: Layout, theta: Floats, covariance: Floats) -> bool:
        """Whether a later estimate still shows the change. A burst leaves no trace."""
        named = layout.watched[layout.watched_sources == change.source]
        moves = named @ (theta - self.estimate) * (1 if change.rises else -1)
        return bool((moves > _NEEDLESS * errors_of(named, covariance + self.covariance)).any())

    def differences(
        self, layout: Layout, now: Constraints, covariance: Floats, eps: float, known: list[int]
    ) -> dict[int, bool]:
        """The sources, beyond those `known`, whose intervals no longer meet; and if each rose."""
        watched, sources, (lower, upper) = layout.watched, layout.watched_sources, self.bounds
        values, margins = (
            watched @ np.asarray(now.estimate),
            _NEEDLESS * errors_of(watched, covariance),
        )
        is_far = (values - margins > upper) | (values + margins < lower)
        if not len(far := np.flatnonzero(is_far & ~np.isin(sources, known))):
            return {}
        low, high = ranges(ensure_slack(now, eps), eps, watched[far])
        return {
            int(sources[k]): bool(rises)
            for k, rises, falls in zip(far, low > upper[far], high < lower[far], strict=True)
            if rises or falls
        }
