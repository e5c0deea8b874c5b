"""Bound the difference between a contrast in two models that were fitted to separate events."""

from typing import NamedTuple

import numpy as np

from .._support.typing import Floats
from .asymptotic import quantile, tail
from .concentration import Duals, RowBounds, Wald

# Of the error rate, for each model's own set. The rest is for products of their bets.
OWN_SHARE = 0.2


class Side(NamedTuple):
    """One model's bounds on the Q contrasts that are compared. What a mask fixes is exactly 0."""

    ends: Floats  # (2, Q): lower and upper
    wald: Wald
    duals: Duals

    @classmethod
    def of(cls, row: RowBounds | None, places: np.ndarray) -> "Side":
        """`places` gives each contrast's position in the `row`, or -1."""

        def pick(values: Floats | None, otherwise: float, *shape: int) -> Floats:
            found = np.full((*shape, len(places)), otherwise)
            if values is not None:
                found[..., places >= 0] = values[..., places[places >= 0]]
            return found

        wald, duals = row and row.wald, row and row.duals
        return cls(
            pick(row and np.array([row.lower, row.upper]), 0.0, 2),
            Wald(*(pick(wald and wald[k], fixed) for k, fixed in enumerate([0.0, np.inf, 1.0]))),
            Duals(*(pick(duals and duals[k], 0.0, 2) for k in range(len(Duals._fields)))),
        )


def wald_difference(before: Side, after: Side, eps: float) -> tuple[Floats, Floats, Floats]:
    """Bounds and p-values at the error rate `eps`, from each side's own, not cut off at 0.

    The errors toward each end add in quadrature. Student's t takes the fewer degrees of freedom,
    which is conservative whatever the two variances are (Hsu 1938).
    """
    with np.errstate(invalid="ignore"):
        errors = [
            np.abs(s.ends - s.wald.centres) / quantile(s.wald.dof, eps / 2) for s in (before, after)
        ]
    below, above = np.hypot(errors[0][::-1], errors[1])
    below, above = (np.where(np.isnan(each), np.inf, each).clip(1e-300) for each in (below, above))
    change, dof = (
        after.wald.centres - before.wald.centres,
        np.minimum(before.wald.dof, after.wald.dof),
    )
    scores, z = np.abs(change) / np.where(change < 0, above, below), quantile(dof, eps / 2)
    return change - z * below, change + z * above, 2 * tail(dof, scores)


def concentration_difference(
    before: Side, after: Side, eps: float, threshold: float
) -> tuple[Floats, Floats, Floats]:
    """Bounds and p-values at the error rate `eps`, at which a product of bets has this `threshold`.

    Subtracting two intervals lets both bets be at their own thresholds at once. But wealths on
    separate events multiply, so their logarithms cannot sum to more than the product's threshold.
    Each bound is linear in its own bet's log-wealth, and the one that moves less gives way.
    """
    ours, theirs = after.duals, Duals(*(each[::-1] for each in before.duals))
    cheaper = np.minimum(ours.own, theirs.own)
    gains = cheaper * np.maximum(ours.thresholds + theirs.thresholds - threshold, 0.0)
    # (2, Q): the lower bound, and minus the upper one.
    margins = (after.ends - before.ends[::-1]) * [[1], [-1]] + gains
    slopes = np.where(margins > 0, ours.most + theirs.most, ours.least + theirs.least)
    slopes -= cheaper * (gains > 0)
    nats = np.divide(margins, slopes, out=np.where(margins > 0, np.inf, -np.inf), where=slopes > 0)
    nats = np.minimum(nats, -np.log(np.maximum(ours.range_end, theirs.range_end).clip(1e-300)))
    p_values = np.exp(np.minimum(np.log(eps) - nats.max(axis=0), 0.0))
    return margins[0], -margins[1], np.where(np.isnan(margins).any(axis=0), np.nan, p_values)
