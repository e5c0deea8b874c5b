"""Plan one target's plug-in bets for the next block, from earlier blocks alone.

Any predictable plan keeps the guarantee, so all this is heuristic and affects only the width. Each
contrast `c` gets two bets, which should end as constraints with the normals `c` and `-c`.

Below, `I(S)` is the Fisher information that a stretch of time `S` is expected to bring: the
integral of `x x' / pilot`. `W` is the window, and `L` a bet's threshold. Arrays have a first axis
of T targets.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._features.design import Design, Row
from .._support.typing import Floats
from .pilot import PRIOR_EVENTS, Past, Pilot, PilotEstimator
from .runs import is_large_network
from .wealth import Plan, WealthSums
from .window import BlockStart, Window

_SMALL = 128  # parameters; with more, arithmetic outweighs the interpreter's overhead
_TOGETHER = 50_000  # entries of the small information matrices that are planned at once
LEAST_EVENTS = 3  # of the target, to wait for, so that the pilot estimate has a rate
# A correction's largest size, relative to its bet. More straightens the normal, but adds variance.
CORRECTION_CAP = 0.5
_LARGE_NETWORK_CAP = 0.3  # where each source is seen too seldom for a correction to be foreseeable
_CHOSEN_LAGS_CAP = 0.1  # at chosen lags, where normals stray mostly along kernels that hardly count
# Sources are taken to be as dispersed as their target for this many steps. The first few steps show
# far too little of their spread, and bets that trusted those would be many times too large.
_PRIOR_STEPS = 10


class History(NamedTuple):
    """Of the time before a block."""

    n_events: int  # of the target
    integrals: Floats  # of the features
    moments: tuple[float, float]  # the mean and mean square of events' weights


class Player:
    """One target's wealth so far, and what it knows of the past."""

    def __init__(
        self, design: Design, target: int, row: Row, estimator: PilotEstimator, n_bets: int
    ) -> None:
        self.estimator, self.wealth = estimator, WealthSums.empty(design.n_columns, n_bets)
        # The sums of the constraints. For dispersed counts they are not those that steer the bets.
        self.settled = WealthSums.empty(design.n_columns, n_bets) if row.dispersion else self.wealth
        self.n_baseline, self._dispersion = design.n_baseline, row.dispersion
        self.masked = len(row.columns) < design.n_columns
        self.columns = row.columns if self.masked else slice(None)
        self.units = np.ones(len(row.columns))  # a usual size of each parameter, at the first bet
        self.last: tuple[Past, Pilot] | None = None
        energy = np.zeros(design.n_columns)
        for term in design.terms(target):
            energy[term.columns] = term.profile.energy
        self._energy = energy[row.columns[design.n_baseline :]]
        self._first_rate = 0.0

    def look_back(self, window: Window, start: BlockStart, history: History) -> tuple[Past, Pilot]:
        count, integrals, (mean, square) = history
        waited = start.elapsed if self.last is None else self.last[0].waited
        energy = self._energy * square
        past = Past(start, count, integrals[self.columns], energy, mean, waited, self._dispersion)
        if self.last is None:
            self._first_rate = past.rate * past.clump
            self.units = np.r_[past.rate / window.peaks, np.full(len(self._energy), 1 / mean)]
        self.last = past, self.estimator.estimate(past)
        return self.last

    def information(self) -> Floats:
        """The integral of `x x' / pilot` so far, with a few events assumed of every source."""
        gram = self.wealth.gram[self.columns][:, self.columns].copy()
        if self.last is not None:
            (past, pilot), n_bins = self.last, self.n_baseline
            effects = np.maximum(pilot.theta[n_bins:], 0) * past.energy / past.mean_weight
            gram[:n_bins, :n_bins] += past.waited.gram / self._first_rate  # which the sums lack
            variances = (past.rate + effects) * past.clump
            np.einsum("pp->p", gram)[n_bins:] += PRIOR_EVENTS * past.energy / variances
        return gram

    def to_plan(self, directions: Floats, pilot: Pilot) -> Plan:
        theta, offset, gate, gate_offset = pilot
        # In one layout, since Numba 0.60 can run the code that it compiled for another.
        directions = np.ascontiguousarray(directions)
        return Plan(
            self._unmask(directions), self._unmask(theta), offset, self._unmask(gate), gate_offset
        )

    def _unmask(self, values: Floats) -> Floats:
        if not self.masked:
            return values
        full = np.zeros((len(self.wealth.gram), *values.shape[1:]))
        full[self.columns] = values
        return full


class Strategy(Player):
    """The plug-in bets. `extra` holds the target's contrasts beyond its free parameters."""

    def __init__(
        self,
        design: Design,
        target: int,
        row: Row,
        estimator: PilotEstimator,
        extra: Floats,
        thresholds: Floats,
        at_chosen_lags: bool,
    ) -> None:
        super().__init__(design, target, row, estimator, 2 * len(thresholds))
        self.extra, self.norms = extra, np.sqrt(2 * thresholds)  # each bet's `sqrt(z' I(W) z)`
        self.cap = _LARGE_NETWORK_CAP if is_large_network(design, target) else CORRECTION_CAP
        self.cap = _CHOSEN_LAGS_CAP if at_chosen_lags else self.cap


def make_plans(
    strategies: list[Strategy], window: Window, start: BlockStart, histories: list[History]
) -> list[Plan | None]:
    """Small problems of one shape are planned together, along a first axis, to spare the
    interpreter.
    """
    plans: list[Plan | None] = [None] * len(strategies)
    ready = [
        k
        for k, each in enumerate(strategies)
        if histories[k].n_events >= LEAST_EVENTS and len(each.norms)
    ]
    n_columns = len(histories[0].integrals)
    alone = n_columns > _SMALL or any(each.masked for each in strategies)
    size = 1 if alone else 1 + _TOGETHER // (n_columns**2 + 1)
    for first in range(0, len(ready) if start.elapsed.time else 0, size):
        chosen = ready[first : first + size]
        group = [strategies[k] for k in chosen]
        pasts, pilots = zip(
            *(strategies[k].look_back(window, start, histories[k]) for k in chosen), strict=True
        )
        gram = np.array([each.wealth.gram[each.columns][:, each.columns] for each in group])
        theta = np.array([pilot.theta for pilot in pilots])
        information = _model_information(window, gram, theta, list(pasts))
        directions = _directions(window, start, information, group)
        for k, own, pilot in zip(chosen, directions, pilots, strict=True):
            plans[k] = strategies[k].to_plan(own, pilot)
    return plans


class _InformationModel(NamedTuple):
    """The other features are `M' b` for the baseline's features `b`, plus noise of covariance `C`.

    With `G` the weighted integral of `b b'` over `S`, which is known in advance, `U = [1; M']` and
    `V = [-M; 1]`:

        I(S) = U G U' + |S| diag(0, C)        I(S)^-1 = diag(G^+, 0) + V C^-1 V' / |S|
    """

    weights: Floats  # (T, B, B) or (T, 1, 1): `G` over the plain integral of `b b'`
    means: Floats  # (T, B, P - B): `M`
    precision: Floats  # (T, P - B, P - B): `C^-1`, per unit of time


def _model_information(
    window: Window, gram: Floats, theta: Floats, pasts: list[Past]
) -> _InformationModel:
    """Regress the other features on the baseline's, in the information so far, `gram`, (T, P, P).

    `M` is the coefficients, and `C` the residual covariance. Independent Poisson sources stand in
    for the time before the first bet, and for a few prior events. `theta`, (T, P), is the pilot
    estimate.
    """
    past, constant, n_bins = pasts[0], window.constant, len(window.constant)
    elapsed, energy = past.start.elapsed, np.array([each.energy for each in pasts])
    clump = np.array([[each.clump] for each in pasts])
    rate = np.array([[each.rate] for each in pasts]) * clump  # at which variance accrues
    waited = np.array([[each.waited.time] for each in pasts])
    mean_features = np.array([p.integrals[n_bins:] for p in pasts]) / elapsed.time
    mean_gap = clump**2 / rate
    own, cross = gram[:, :n_bins, :n_bins], gram[:, :n_bins, n_bins:]
    # Each bin is shrunk toward all bins by the time of one event.
    total = (own * constant * constant[:, None]).sum(axis=2).sum(
        axis=1, keepdims=True
    ) + mean_gap / rate
    common_weight = total / (elapsed.time - waited + mean_gap)
    common_mean = (
        (constant[:, None] * cross).sum(axis=1) + mean_features * (mean_gap / rate)
    ) / total
    prior = (common_weight * mean_gap * window.peaks**2)[..., None]
    times = elapsed.gram.diagonal() - np.array([p.waited.gram.diagonal() for p in pasts])
    if (dispersion := np.array([[each.dispersion] for each in pasts])).any():
        # Weights then fall as the square of the mean, so that prior would swamp a busy bin.
        played = (dispersion > 0) & (_diagonal(own) > 0) & (times > 0)
        own_weight = np.divide(
            _diagonal(own), times, out=np.full(times.shape, np.inf), where=played
        )
        prior = np.minimum(prior, (own_weight * mean_gap * window.peaks**2)[..., None])
    shrunk_cross = cross + prior * constant[:, None] * common_mean[:, None]
    means: Any
    fitted: Any
    if window.disjoint:
        seen = _diagonal(own)[..., None]
        means, fitted = shrunk_cross / (seen + prior), cross / (seen + 1e-9 * prior)
        roots = np.sqrt((seen + prior) / (times + mean_gap)[..., None])
        weights = roots * roots.mT
    else:
        means = np.linalg.solve(own + prior * np.eye(n_bins), shrunk_cross)
        fitted = np.linalg.solve(own + 1e-6 * prior * np.eye(n_bins), cross)
        weights = common_weight[..., None]

    if n_bins:
        covariance = gram[:, n_bins:, n_bins:] - _thin_product(cross.mT, fitted)
    else:
        covariance = (
            gram + mean_features[:, :, None] * mean_features[:, None] * (waited / rate)[..., None]
        )
    effects = clump * np.maximum(theta[:, n_bins:], 0) * energy / past.mean_weight
    per_event = energy / (rate + effects)
    variances = np.maximum(_diagonal(covariance), 0.0) + per_event * (
        PRIOR_EVENTS + mean_features / past.mean_weight * waited
    )
    variances += _PRIOR_STEPS * dispersion * mean_features**2 / rate
    roots = variances[..., None] ** -0.5
    scale = roots * roots.mT
    covariance *= scale
    _diagonal(covariance)[:] = 1 + 1e-10
    scale *= elapsed.time
    scale *= _invert(covariance)
    return _InformationModel(weights, means, scale)


def _directions(
    window: Window, start: BlockStart, information: _InformationModel, group: list[Strategy]
) -> Floats:
    """(T, P, 2 Q): `z + e` for the lower bets, then `-z + e` for the upper ones.

    `z = sqrt(2 L / v) I(W)^-1 c`, with `v = c' I(W)^-1 c`, is the direction of Proposition 1. The
    correction `e` turns the bet's own normal back toward `c`.
    """
    extra = np.array([each.extra for each in group])
    norms = np.array([each.norms for each in group])
    solved, variance = _solve_contrasts(window, information, extra)
    planned = solved * (norms / np.sqrt(variance))[:, None]
    normals = _expected_normals(window, start, information, group, planned)

    # Keep each normal's part off its axis, `n - c (c' I(W)^-1 n) / v`.
    count, _, size = extra.shape
    along = np.einsum("tpsq,tpq->tsq", normals, solved) / variance[:, None]
    np.einsum("tpsp->tsp", normals[..., :size])[:] -= along[..., :size]
    normals[..., size:] -= extra.mT[:, :, None] * along[:, None, :, size:]
    off_axis = normals.reshape(count, size, -1)

    directions = _corrections(window, start, information, off_axis, group[0].cap * norms[:, None])
    directions[:, :, 0] += planned
    directions[:, :, 1] -= planned
    return directions.reshape(count, size, -1)


def _solve_contrasts(
    window: Window, information: _InformationModel, extra: Floats
) -> tuple[Floats, Floats]:
    """`I(W)^-1 c`, (T, P, Q), and `c' I(W)^-1 c`, (T, Q): for the parameters, then for `extra`."""
    (weights, means, precision), whole = information, window.whole
    (count, n_extra, size), n_bins = extra.shape, len(window.constant)
    solved = np.empty((count, size, size + n_extra))
    np.divide(precision, whole.time, out=solved[:, n_bins:, n_bins:size])
    solved[:, :n_bins, n_bins:size] = mixed = -means @ solved[:, n_bins:, n_bins:size]
    solved[:, n_bins:, :n_bins] = mixed.mT
    solved[:, :n_bins, :n_bins] = whole.inverse / weights - mixed @ means.mT
    variance = _diagonal(solved[..., :size])
    if n_extra:
        solved[..., size:] = solved[..., :size] @ extra.mT
        variance = np.hstack([variance, (extra * solved[..., size:].mT).sum(axis=2)])
    return solved, np.where(variance > 0, variance, np.inf)


def _expected_normals(
    window: Window,
    start: BlockStart,
    information: _InformationModel,
    group: list[Strategy],
    planned: Floats,
) -> Floats:
    """(T, P, 2, Q): `n = (integral of h x so far) + I(time left) z`, for lower and upper bets.

    A multiple of `I(W) z` lies along `c`, and is left out.
    """
    (weights, means, _), whole, n_bins = information, window.whole, len(window.constant)
    normals = np.array([each.wealth.normals[each.columns] for each in group])
    normals = normals.reshape(*planned.shape[:2], 2, -1)
    if n_bins > 1:  # the time left does not hold the bins in their overall proportions
        skew = start.elapsed.time / whole.time * whole.gram - start.elapsed.gram
        to_come = (weights * skew) @ (planned[:, :n_bins] + means @ planned[:, n_bins:])
        normals += np.hstack([to_come, means.mT @ to_come])[:, :, None] * [[1], [-1]]
    return normals


def _corrections(
    window: Window,
    start: BlockStart,
    information: _InformationModel,
    off_axis: Floats,
    allowed: Floats,
) -> Floats:
    """(T, P, 2, Q): `e = -I(horizon)^-1 off_axis`, shrunk until `e' I(W) e <= allowed**2`.

    `off_axis`, (T, P, 2 Q), is overwritten.
    """
    (weights, means, precision), whole, horizon = information, window.whole, start.horizon
    (count, size, _), n_bins = off_axis.shape, len(window.constant)
    in_bins, centred = off_axis[:, :n_bins], off_axis[:, n_bins:]
    in_bins[:, horizon.inverse.diagonal() == 0] = 0.0  # bins that the horizon does not visit
    centred -= _thin_product(means.mT, in_bins)

    # This is `-e` times the horizon's length.
    correction = np.empty_like(off_axis)
    np.matmul(precision, centred, out=correction[:, n_bins:])
    level = (horizon.time * horizon.inverse / weights) @ in_bins
    correction[:, :n_bins] = level - means @ correction[:, n_bins:]
    squared = whole.time * np.einsum("tpk,tpk->tk", correction[:, n_bins:], centred)
    squared += (level * ((weights * whole.gram) @ level)).sum(axis=1)
    shrink = allowed / np.sqrt(
        np.maximum(squared.reshape(count, 2, -1), (allowed * horizon.time) ** 2)
    )
    by_side = correction.reshape(count, size, 2, -1)
    by_side *= -shrink[:, None]
    return by_side


def _diagonal(matrices: Floats) -> Floats:
    """A view that can be written to."""
    return np.einsum("tpp->tp", matrices)


def _thin_product(left: Floats, right: Floats) -> Floats:
    """NumPy's matrix product is slow where it is an outer one."""
    return left * right if left.shape[-1] == 1 else left @ right


def _invert(matrices: Floats) -> Floats:
    """Large ones by Cholesky factors, in a third of the time, unless rounding spoils them."""
    if matrices.shape[1] > _SMALL:
        factor, failed = lapack.dpotrf(matrices[0].T)
        if not failed:
            upper = lapack.dpotri(factor, overwrite_c=True)[0]
            inverse = upper + upper.T
            np.fill_diagonal(inverse, upper.diagonal())
            return inverse[None]
    return np.asarray(np.linalg.inv(matrices), dtype=float)
