"""One target's bets, for a stream whose end is not known.

Each contrast has two bets, as in a fit, whose stake would be best if the stream ended now, and so
falls. A fraction of a bet is a bet too, and its normal is that fraction of the bet's. So each bet
has a ladder of *rungs* at little cost: each holds its stake constant until the bet's has fallen to
it. The mean of their wealths is nearly that of the rung that suits the stream's length so far.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_softmax

from .._confidence.constraints import Constraints, flushed
from .._confidence.pilot import PRIOR_BRANCHING, PRIOR_EVENTS, PRIOR_PER_PARAMETER
from .._confidence.strategy import CORRECTION_CAP
from .._confidence.wealth import Plan, WealthSums, add_fractions, place_bets
from .._fit.information import invert
from .._support.typing import Floats
from .layout import Layout
from .rounds import Round
from .running_fit import RunningFit

# Each rung's stake, in a parameter's usual size. The last suits tens of millions of events.
_STAKES = 0.5 / 3.0 ** np.arange(8)
_WEIGHTS = 0.6 ** np.arange(8)
_LOG_WEIGHTS = np.log(_WEIGHTS / _WEIGHTS.sum())[:, None]
_CONSTANT_STAKES = np.outer(_STAKES, [-1.0, 1.0])
_HORIZON = 0.3  # of the time so far, in which a normal's drift is to be undone
_NO_HITS = np.zeros(0, dtype=np.int64)


@dataclass
class Ladder:
    """For R rungs and K bets, the log-wealth at `theta` is `log_payoffs - normals @ theta`."""

    log_payoffs: Floats  # (R, K)
    normals: Floats  # (R, K, P), up to the last plan
    fractions: Floats  # (R, K), of each bet, under that plan
    block: WealthSums  # since that plan; but its `gram` is of all time that was bet on
    plan: Plan | None = None
    waited: float = 0.0  # the time before the first plan

    @classmethod
    def empty(cls, layout: Layout) -> "Ladder":
        shape = len(_STAKES), 2 * len(layout.contrasts)
        normals = np.zeros((*shape, len(layout.columns)))
        block = WealthSums.empty(layout.n_columns, shape[1])
        return cls(np.zeros(shape), normals, np.zeros(shape), block)

    def play(self, played: Round, own: slice) -> None:
        if self.plan is not None:
            played.run.accumulate(self.plan, _NO_HITS, self.block)
            bets, _ = place_bets(played.averages[own], self.plan)
            add_fractions(bets, self.fractions, self.log_payoffs)

    def constraints(self, layout: Layout, fit: RunningFit) -> tuple[Constraints, Floats]:
        """One for each bet, then for two constant bets. And the weight of each rung in each.

        For any weights `q`, the log of a mean `sum(w M)` is at least `sum(q log(w M / q))`, which
        is linear in `theta`. They are equal where `q` is in proportion to `w M`, so that is done
        about where the bound will lie.
        """
        theta, constant = fit.theta, _CONSTANT_STAKES[..., None] * fit.integrals
        normals = np.hstack([self._all_normals(layout), constant])
        at_zero = np.hstack([self.log_payoffs, fit.n_events * np.log1p(_CONSTANT_STAKES)])
        at_zero += _LOG_WEIGHTS
        inward = np.vstack([layout.signed, -fit.integrals, fit.integrals])
        slopes, wealth = np.einsum("rkp,kp->rk", normals, inward), at_zero - normals @ theta
        room = -np.log(layout.eps * layout.shares) - wealth
        distance = np.divide(room, slopes, out=np.full(room.shape, np.inf), where=slopes > 1e-200)
        wealth += slopes * np.nan_to_num(distance.min(axis=0), posinf=0.0)
        log_weights = log_softmax(wealth, axis=0)
        weights = np.exp(log_weights)
        A = flushed(-np.einsum("rk,rkp->kp", weights, normals), fit.integrals)
        log_wealth = np.einsum("rk,rk->k", weights, at_zero - log_weights)
        return Constraints(A, log_wealth, layout.shares, layout.contrasts, None, theta), weights

    def replan(self, layout: Layout, fit: RunningFit, weights: Floats) -> Floats:
        """Plan the next bets, given the rungs' `weights`. Return the covariance that they assume.

        A direction is its stake times `J^-1 c / (c' J^-1 c)`, for the information `J` so far, plus
        a correction that turns the normal back toward `c`.
        """
        signed, n_bins = layout.signed, layout.n_bins
        self.normals = self._all_normals(layout)
        self.block.normals[:] = 0.0
        elapsed, rate, count = fit.elapsed(n_bins), fit.rate(n_bins), fit.n_events + PRIOR_EVENTS
        if self.plan is None:
            self.waited = elapsed
        pilot = _pilot(layout, fit, rate)
        information = self.block.gram[np.ix_(layout.columns, layout.columns)]
        information += _prior_information(layout, fit.integrals / elapsed, pilot, rate, self.waited)
        covariance = invert(information)

        solved = covariance @ signed.T
        variances = np.einsum("kp,pk->k", signed, solved)
        sizes = np.sqrt(variances * count)  # at which a bet is about 1, on average
        usual = np.where(signed[:, :n_bins].any(axis=1), rate, 1.0)
        thresholds = -np.log(layout.eps * layout.shares[: len(signed)])
        stakes = np.minimum(np.sqrt(2 * thresholds * variances), _STAKES[0] * sizes)
        self.fractions = np.minimum(np.outer(_STAKES, np.minimum(sizes, usual) / stakes), 1.0)
        self.fractions[0] = 1.0

        weights = weights[:, : len(signed)]
        drift = np.einsum("rk,rkp->pk", weights, self.normals)
        drift /= np.einsum("rk,rk->k", weights, self.fractions)
        drift -= signed.T * (np.einsum("pk,pk->k", drift, solved) / variances)
        # A bin's drift can be undone only when the bin comes round.
        drift /= max(_HORIZON, layout.period / elapsed)
        correction = -covariance @ drift
        norms = np.sqrt(np.abs(np.einsum("pk,pk->k", correction, drift)))
        allowed = CORRECTION_CAP * stakes / np.sqrt(variances)
        directions = solved * (stakes / variances)
        directions += correction * (allowed / np.maximum(norms, allowed))
        no_gate = np.zeros(layout.n_columns), 1.0
        self.plan = Plan(layout.spread(directions), layout.spread(pilot), 0.0, *no_gate)
        return covariance

    def _all_normals(self, layout: Layout) -> Floats:
        return self.normals + self.fractions[..., None] * self.block.normals[layout.columns].T


def _prior_information(
    layout: Layout, means: Floats, pilot: Floats, rate: float, waited: float
) -> Floats:
    """Of independent Poisson sources with these mean features: for the time that was `waited`, and
    for a few more events of the target in each bin, and of each source.
    """
    n_bins, n_kernels = layout.n_bins, len(layout.energy)
    times, means = layout.bin_shares * waited + PRIOR_EVENTS / rate, means[n_bins:]
    by_bin = np.hstack([np.eye(n_bins), np.tile(means, (n_bins, 1))])
    information = by_bin.T @ (times[:, None] * by_bin)
    counts = means[::n_kernels] * times.sum() + PRIOR_EVENTS
    # After a source's event the intensity is higher, and so the information lower.
    effects = pilot[n_bins:].reshape(-1, n_kernels) @ layout.energy.diagonal()
    information[n_bins:, n_bins:] += np.kron(np.diag(counts / (1 + effects / rate)), layout.energy)
    return information / rate


def _pilot(layout: Layout, fit: RunningFit, rate: float) -> Floats:
    """The estimate, mixed with an even spread of effects while events are few. It is positive."""
    theta, n_bins = fit.theta.copy(), layout.n_bins
    times = fit.integrals[:n_bins]
    shrinkage = 1 / (1 + fit.n_events / PRIOR_PER_PARAMETER / len(theta))
    credibility = times / (times + PRIOR_EVENTS / rate)
    theta[:n_bins] += (1 - credibility) * (theta[:n_bins] @ times / times.sum() - theta[:n_bins])
    theta[n_bins:] *= np.minimum(fit.integrals[n_bins:], 1.0)  # for a source that is hardly seen
    prior = np.full(len(theta), (1 - PRIOR_BRANCHING * (len(theta) > n_bins)) * rate)
    prior[n_bins:] = PRIOR_BRANCHING * (fit.n_events + 1) / (fit.integrals[n_bins:].sum() + 1)
    return theta + shrinkage * (prior - theta)
