"""Allow for the error of a fit, so that it does not pass for an anomaly."""

from dataclasses import replace

import numpy as np
from scipy import special

from .._events.recording import Events
from .._features.network import Network
from .._fit.information import information
from .._fit.negative_binomial import rows_at
from .._model.state import Fitted
from .._support.typing import Floats, Ints
from .._support.warn import warn_of_model
from .burstier import burstier_paths, burstier_shares
from .periods import Stretches

_NO_LEVERAGE = 1e-5  # any less is lost to rounding, and moves no count that matters


class Allowance:
    """`network` is the fitted one, with no estimated baseline below half an event in its time.

    `burstier` has paths with a network at each distance, or none if the parameters were given.
    """

    def __init__(self, fitted: Fitted) -> None:
        design, theta = fitted.design, fitted.theta.copy()
        self._typical = np.zeros(theta.shape)  # each feature's mean over the fitted time
        self._errors: dict[int, tuple[Ints, Floats]] = {}  # columns, and their covariance
        thetas = {node: row[design.free_columns(node)] for node, row in enumerate(fitted.theta)}
        rows = rows_at(design, fitted.recording, thetas) if fitted.has_events else []
        self.network: Network = replace(fitted.network, theta=theta)
        unseen, shares = False, []
        for node, row in enumerate(rows):
            exposure, used = fitted.recording.of(node).exposure, thetas[node] > 0
            self._typical[node, row.columns] = row.integrals / (exposure or np.inf)
            times = row.integrals[: design.n_baseline]
            unseen |= not times.all()
            times = np.where(times > 0, times, fitted.recording.exposure)
            theta[node, : len(times)] = np.maximum(theta[node, : len(times)], 0.5 / times)
            # Inhibition can be unbounded, and yet hardly move a count. So the error is that of the
            # excitation alone, scaled down to the fitted count.
            exciting = thetas[node].clip(min=0)
            matrix = information(row, exciting)
            if (thetas[node] < 0).any():
                due = row.integrals @ exciting + row.offset * exposure
                matrix *= max(due / max(len(row.features), 1), 1.0)
            # A baseline of 0 has an error too: that of the half event which it was given.
            raised = np.flatnonzero(~used[: len(times)])
            matrix[raised], matrix[:, raised] = 0.0, 0.0
            matrix[raised, raised], used[raised] = 2 * times[raised] ** 2, True
            matrix = matrix[np.ix_(used, used)]
            scale = np.outer(*[np.sqrt(matrix.diagonal().clip(min=1e-300))] * 2)
            covariance = np.linalg.pinv(matrix / scale, 1e-10, hermitian=True) / scale
            self._errors[node] = row.columns[used], covariance
            shares.append(burstier_shares(self.network, node, row, thetas[node]))
        self.burstier = burstier_paths(fitted, self.network, np.array(shares)) if shares else []
        if unseen:
            warn_of_model(
                "Some nodes or terms of the baseline were never observed at fit. Their rate is "
                "taken to be near 0, so any events there may be flagged. Fit a longer recording."
            )

    def leverage(self, events: Events, stretches: Stretches, nodes: Ints) -> Floats:
        """(periods, nodes): the variance that the fit adds to a count, as a share of its own.

        For steady rates that is the length of the period over that of the fitted window.
        """
        design, spans, period = self.network.design, stretches.spans, stretches.period
        leverage = np.zeros((period[-1] + 1, len(nodes)))
        if not self._errors:
            return leverage
        parent, starts, ends = design.timeline.split(spans.start, spans.end)
        columns, values = design.timeline.during(starts, ends)
        baseline = np.zeros((len(period), len(design.timeline)))
        np.add.at(baseline, (parent[:, None], columns), values * (ends - starts)[:, None])
        ahead = np.outer([0, 1], spans.lengths)
        for place, node in enumerate(nodes):
            if not (place and design.shared):
                reader = design.reader(events, node)
                left = reader.to_come(spans.sequence, stretches.known, ahead, inclusive=True)
            # The integrals of the features: the usual ones, unless the history brings more.
            amounts = np.maximum(left[0] - left[1], np.outer(spans.lengths, self._typical[node]))
            amounts[:, : design.n_baseline] = baseline[:, : design.n_baseline]
            variance = (
                amounts @ self.network.theta[node].clip(min=0) + design.offset(node) * ahead[1]
            )
            if (dispersion := self.network.dispersion) is not None:
                variance *= 1 + dispersion[node] * variance * design.timeline.step / ahead[1]
            used, covariance = self._errors[node]
            amounts = stretches.by_period(amounts[:, used])
            error = ((amounts @ covariance) * amounts).sum(axis=1)
            leverage[:, place] = error / stretches.by_period(variance).clip(min=1e-300)
        return leverage


def moderated(counts: Ints, means: Floats, leverage: Floats) -> Ints:
    """The counts that would be as surprising if the parameters were known.

    Each has the same deviance from its mean as the real count has from the fit, whose evidence is
    that of a count of `means / leverage`.
    """
    moved = (leverage > _NO_LEVERAGE) & (means > 0)
    ratio, share = counts[moved] / means[moved], leverage[moved]
    pooled = (1 + share * ratio) / (1 + share)
    half_deviance = special.xlogy(ratio, ratio / pooled) - np.log(pooled) / share
    # The root of `x log x - x + 1` on the count's side of 1; its two branches meet at -1 / e.
    argument = np.maximum((half_deviance - 1) / np.e, np.nextafter(-1 / np.e, 0))
    roots = np.exp(1 + special.lambertw(argument, np.where(ratio < 1, -1, 0)).real)
    moderate = counts.copy()
    roots = np.clip(roots, np.minimum(ratio, 1), np.maximum(ratio, 1))
    moderate[moved] = np.rint(means[moved] * roots)
    return moderate
