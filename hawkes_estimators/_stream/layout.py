"""What is known in advance of one target's parameters."""

from dataclasses import dataclass

import numpy as np

from .._confidence.bets import contrasts_and_shares
from .._confidence.constraints import PLUG_IN_SHARE
from .._features.design import Design
from .._support.typing import Floats, Ints

BASELINE = -1  # in place of a source


@dataclass(frozen=True)
class Layout:
    """Arrays are over the P columns that the mask leaves free."""

    n_columns: int  # of the design
    columns: Ints
    bin_shares: Floats  # of a period, for each of the baseline's bins
    period: float
    energy: Floats  # (kernels, kernels): the integral of the product of one event's two effects
    contrasts: Floats  # (Q, P), that are bounded
    shares: Floats  # (2 Q + 2,), of the error rate: two bets for each, and two on the total rate
    watched: Floats  # (W, P): the groups of parameters that may change together...
    watched_sources: Ints  # ...and the source of each
    eps: float  # one minus the confidence level
    n_nodes: int

    @classmethod
    def of(cls, design: Design, target: int, eps: float) -> "Layout":
        columns, n_bins = design.free_columns(target), design.n_baseline
        (bins,), decays = design.timeline.terms, np.array(design.decays(target))
        period = bins.period or 0.0
        contrasts, shares = contrasts_and_shares(design, target)
        watched = np.vstack([contrasts, *[columns < n_bins] * (n_bins > 1)])
        first = columns[watched.argmax(axis=1)] - n_bins
        return cls(
            design.n_columns,
            columns,
            np.diff(np.r_[0.0, bins.breaks, period]) / period if period else np.ones(1),
            period,
            np.outer(decays, decays) / np.add.outer(decays, decays),
            contrasts,
            used_share(eps) / PLUG_IN_SHARE * np.r_[shares[:-1], shares[-1] / 2, shares[-1] / 2],
            watched,
            np.where(first < 0, BASELINE, first // len(decays)),
            eps,
            design.n_nodes,
        )

    @property
    def n_bins(self) -> int:
        return len(self.bin_shares)

    @property
    def signed(self) -> Floats:
        """(2 Q, P): each bet's contrast. All come as they are, and then negated."""
        return np.vstack([self.contrasts, -self.contrasts])

    def spread(self, values: Floats) -> Floats:
        """From the free columns to all, along the first axis."""
        full = np.zeros((self.n_columns, *values.shape[1:]))
        full[self.columns] = values
        return full


def used_share(eps: float) -> float:
    """Of the error rate. The rest is for the two sets that may follow each false alarm."""
    return (1 - eps) ** 2
