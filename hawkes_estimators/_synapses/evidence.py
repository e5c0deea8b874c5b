"""How well a correlogram is explained with and without an effect, as log marginal likelihoods."""

from typing import NamedTuple

import numpy as np

from .._support.typing import Floats, Ints
from .priors import Priors, Shapes

EDGE_ODDS = np.log(0.1)  # the prior log odds of an edge, and so of a rival
_UNEVEN = 2.0  # the log likelihood by which a background must beat a flat one for a second look
_LEADS = 10.0  # that by which a rival must beat the effect to be taken out of its way
_USUAL_SIZE = 4.0  # of an effect, in units of noise; larger ones cost only their logarithm


def log_sum(logs: Floats, axis: int | None = None) -> Floats:
    """SciPy's `logsumexp` costs more than all the rest of a small fit."""
    top = np.max(logs, axis=axis, keepdims=True)
    return np.log(np.exp(logs - top).sum(axis=axis)) + np.squeeze(top, axis=axis)


def log_factors(
    shapes: Shapes, matches: Floats, precisions: np.ndarray, which: Ints | slice = slice(None)
) -> Floats:
    """Each shape's Bayes factor times its prior, for a size of `matches / precisions`."""
    sizes = matches / precisions
    price = np.log1p(precisions * (_USUAL_SIZE**2 + sizes**2))
    return (matches * sizes - price) / 2 + np.where(
        matches > 0, *shapes.log_priors[:, which].astype(sizes.dtype)
    )


class Screen(NamedTuple):
    """By source."""

    log_factors: Floats
    shapes: Ints  # the likeliest...
    sizes: Floats  # ...its size...
    errors: Floats  # ...and that size's error
    backgrounds: Floats  # (D, 2, B): their log likelihoods, without an effect and with one
    rivals: Floats  # (D, N): the heights of one that outdoes the effect, or 0


def screen(priors: Priors, heights: Floats) -> Screen:
    """Score many correlograms, (D, N), roughly and in single precision.

    Every shape is tried under two backgrounds at most, and the best of them then under all. An
    effect and a reverse edge are taken not to overlap, and other rivals to exclude it.
    """
    pairs, heights = np.arange(len(heights)), heights.astype(np.float32)
    weighed = heights @ priors.single_precisions
    plain = priors.log_constants[:, None] - np.einsum("bdn,dn->bd", weighed, heights) / 2
    likeliest = (plain + priors.log_shares[:, None]).argmax(axis=0)
    uneven = np.flatnonzero(plain.max(axis=0) > plain[0] + _UNEVEN)

    def tried_under(backgrounds: Ints, shapes: Shapes, rows: Ints) -> Floats:
        """(3, B, rows): log Bayes factors, and the shape and the match behind each."""
        logs = log_factors(
            shapes,
            weighed[backgrounds, rows] @ shapes.heights.astype(np.float32),
            shapes.precisions.astype(np.float32)[backgrounds],
        )
        best, chosen = logs.argmax(axis=1), weighed if rows is pairs else weighed[:, rows]
        matches = np.einsum("bdn,dn->bd", chosen, shapes.heights.T[best].astype(np.float32))
        own = log_factors(shapes, matches, shapes.precisions[:, best], best)
        others = log_sum(logs, 1) - logs.max(axis=1)
        return np.array([own + others, np.broadcast_to(best, own.shape), matches])

    def better(first: Floats, shapes: Shapes) -> Floats:
        second = tried_under(likeliest[uneven], shapes, uneven)
        return np.where(second[0] > first[0], second, first)

    effects = tried_under(0 * pairs, priors.effects, pairs)
    without, with_effect, leading = plain.copy(), plain.copy(), np.zeros(heights.shape)
    if len(uneven):
        effects[:, :, uneven] = better(effects[:, :, uneven], priors.effects)
        rivals = better(tried_under(0 * uneven, priors.rivals, uneven), priors.rivals)
        gains = np.logaddexp(0, EDGE_ODDS + rivals[0])
        without[:, uneven] += gains
        with_effect[:, uneven] += gains * priors.rivals.reverse[rivals[1].astype(np.int64)]
        logs = (plain + priors.log_shares[:, None])[:, uneven]
        best = (logs + rivals[0]).argmax(axis=0)
        _, shapes, matches = rivals[:, best, np.arange(len(uneven))]
        sizes = matches / priors.rivals.precisions[best, shapes := shapes.astype(np.int64)]
        leads = (logs + rivals[0]).max(axis=0) > (logs + effects[0][:, uneven]).max(axis=0) + _LEADS
        leading[uneven] = (priors.rivals.heights[:, shapes] * sizes * leads).T
    with_effect += effects[0]
    both = np.array([without, with_effect])
    totals = log_sum(both + priors.log_shares[:, None], 1)
    best = (with_effect + priors.log_shares[:, None]).argmax(axis=0)
    shapes, matches = effects[1, best, pairs].astype(np.int64), effects[2, best, pairs]
    precisions = priors.effects.precisions[best, shapes]
    return Screen(
        totals[1] - totals[0],
        shapes,
        matches / precisions,
        precisions**-0.5,
        both.transpose(2, 0, 1),
        leading,
    )


def screen_past_rivals(priors: Priors, heights: Floats) -> Screen:
    """A strong rival makes the other lags look low, so such pairs are screened again without it."""
    first = screen(priors, heights)
    if len(again := np.flatnonzero(first.rivals.any(axis=1))):
        second = screen(priors, heights[again] - first.rivals[again])
        for column, replacement in zip(first[:4], second[:4], strict=True):
            column[again] = replacement
    return first


class Found(NamedTuple):
    log_evidence: float  # over all shapes and backgrounds
    shape: int  # the likeliest
    size: float
    chances: Floats  # (2, S): of each shape, as an excitation and as an inhibition


class Posterior:
    """One correlogram under each background, plus `columns`, (N, K), of standard normal weight."""

    def __init__(self, priors: Priors, heights: Floats, columns: Floats) -> None:
        n_backgrounds, n_bars, _ = priors.precisions.shape
        both = priors.precisions.reshape(-1, n_bars) @ np.column_stack([heights, columns])
        both = both.reshape(n_backgrounds, n_bars, -1).transpose(0, 2, 1)
        # Woodbury's identity takes the columns into each background's precision.
        factor = np.linalg.cholesky(np.eye(columns.shape[1]) + both[:, 1:] @ columns)
        self._absorbed = np.linalg.inv(factor) @ both[:, 1:]
        self._weighed = both[:, 0] - np.einsum(
            "bkn,bk->bn", self._absorbed, self._absorbed @ heights
        )
        price = np.log(np.diagonal(factor, axis1=1, axis2=2)).sum(axis=1)
        self._logs = priors.log_constants + priors.log_shares - self._weighed @ heights / 2 - price
        self._priors, self._heights, self._columns = priors, heights, columns

    @property
    def log_evidence(self) -> float:
        return float(log_sum(self._logs))

    def search(self, shapes: Shapes, *, flat: bool = False) -> Found:
        """With one of these shapes added; if `flat`, under the flattest background alone."""
        chosen = slice(1 if flat else None)
        matches, absorbed = self._weighed[chosen] @ shapes.heights, self._absorbed[chosen]
        overlaps = absorbed.reshape(-1, absorbed.shape[2]) @ shapes.heights
        lost = (overlaps**2).reshape(len(matches), -1, overlaps.shape[1]).sum(axis=1)
        precisions = np.maximum(shapes.precisions[chosen] - lost, 1e-9)
        logs = self._logs[chosen, None] + log_factors(shapes, matches, precisions)
        best, total = np.unravel_index(logs.argmax(), logs.shape), float(log_sum(logs))
        chances = (np.exp(logs - total) * [matches > 0, matches <= 0]).sum(axis=1)
        return Found(total, int(best[1]), float(matches[best] / precisions[best]), chances)

    def split(self) -> tuple[Floats, Floats, Floats]:
        """Under the likeliest background: the heights without their noise, and the mean and
        covariance of the columns' weights.
        """
        columns, background = self._columns, self._logs.argmax()
        noise = self._weighed[background]
        information = columns.T @ self._priors.precisions[background] @ columns
        covariance = np.linalg.inv(np.eye(len(information)) + information)
        return self._heights - noise, columns.T @ noise, covariance
