"""Verdicts, intervals and polyhedra from a large network's constraints.

These stand in for their namesakes in `_confidence`, with a knapsack for the linear programs.
"""

import numpy as np
from scipy import sparse

from .._confidence.concentration import (
    LEAST_SLACK,
    MAX_STRAIN_EPS,
    USUAL_SLACK,
    Duals,
    RowBounds,
    Verdict,
    common_eps,
    ensure_slack,
    p_values_of,
    threshold_cut,
)
from .._confidence.constraints import Constraints
from .._support.typing import Floats
from .knapsack import Proofs, prove
from .normals import Normals

_JUST_INSIDE = 0.01  # a relative slack


def holds(constraints: Constraints) -> bool:
    """Whether these come from shared bets."""
    return isinstance(constraints.A, Normals)


def judge(
    constraints: Constraints, eps: float, fitted_eps: float, widen: bool = False
) -> tuple[Constraints, Verdict, bool]:
    """The set to report at `eps`, its verdict, and whether misfit widened it.

    Among so many rows chance alone would empty some, so each is judged at the whole network's
    level. A set that is reported holds its estimate, with room to spare.
    """
    strict = min(eps, min(fitted_eps, MAX_STRAIN_EPS) / len(constraints.A.integrals))
    # Noise on many edges adds up, at the cost of the baseline, whose estimate is so too low. The
    # bets that bound it from below may rightly rule that out, and only just make room for it.
    biased = constraints.A.under_baseline
    least, usual = (np.where(biased, _JUST_INSIDE, each) for each in (LEAST_SLACK, USUAL_SLACK))
    if (constraints.slack(strict)[~biased] >= 0).all():
        return ensure_slack(constraints, eps, least), Verdict.FITS, False
    lower, upper = _prove(constraints, strict).ends
    if _is_empty(constraints, strict, lower, upper):
        wider = ensure_slack(constraints, eps, usual) if widen else constraints
        return wider, Verdict.REJECTED, widen
    if not (negative := upper < 0).any():
        return ensure_slack(constraints, eps, usual), Verdict.STRAINED, True
    estimate = np.array(constraints.estimate)
    estimate[negative] = np.where(np.isfinite(lower), lower, upper)[negative] + upper[negative]
    estimate[negative] /= 2
    moved = constraints._replace(estimate=estimate)
    return ensure_slack(moved, eps, least), Verdict.NEGATIVE, widen


def bound_row(
    constraints: Constraints,
    wanted: sparse.csr_array,
    eps: float,
    verdict: Verdict,
    *,
    jointly: bool,
    with_duals: bool = False,
) -> RowBounds:
    """Each row of `wanted` is one parameter, times a scale that is not negative."""
    common = common_eps(eps, jointly)
    proofs = _prove(constraints, common)
    if verdict is Verdict.REJECTED and _is_empty(constraints, common, *proofs.ends):
        unknown = np.full(wanted.shape[0], np.nan)
        return RowBounds(unknown, unknown, unknown, verdict)
    floors = _floors(constraints)
    if not jointly:
        cuts = threshold_cut(constraints.A.side_shares)
        alone = _prove(constraints, common, cuts)
        # An entry's own, tighter set is now and then empty by chance; the common one serves then.
        kept = np.maximum(alone.ends[0], floors) <= alone.ends[1]
        proofs = Proofs._make(np.where(kept, *pair) for pair in zip(alone, proofs, strict=True))
    p_values = p_values_of(proofs.ends[0], proofs.slopes[0], eps)
    columns, scales = wanted.indices, wanted.data
    ends = _within_signs(constraints, proofs.ends)[:, columns]
    lower, upper = np.where(scales > 0, ends, 0.0) * scales
    row = RowBounds(lower, upper, np.where(scales > 0, p_values[columns], 1.0), verdict)
    if not with_duals:
        return row
    # A side's bets count as one: their wealths, weighted by their shares of it, add up.
    moving = np.array([proofs.ends[0] > floors, np.isfinite(proofs.ends[1])])
    shares = constraints.A.side_shares[proofs.bets]
    own, slopes = proofs.weights * (moving & np.isfinite(shares)), proofs.slopes * moving
    own, slopes = own[:, columns] * scales, slopes[:, columns] * scales
    thresholds = -np.log(eps * np.minimum(shares[:, columns], 1.0))
    return row._replace(duals=Duals(own, thresholds, slopes, slopes, np.zeros(own.shape)))


def inequalities(constraints: Constraints, eps: float, verdict: Verdict) -> tuple[Floats, Floats]:
    """The set as `A @ theta <= b`. The constraints rest on the signs, so without those it is the
    box of its bounds.
    """
    if verdict is Verdict.NEGATIVE:
        return enclose([(constraints, verdict)], eps)
    A, b = constraints.A.toarray(), constraints.thresholds(eps) - constraints.log_wealth
    return np.vstack([A, -np.eye(A.shape[1])]), np.r_[b, np.zeros(A.shape[1])]


def enclose(sets: list[tuple[Constraints, Verdict]], eps: float) -> tuple[Floats, Floats]:
    """`A @ theta <= b`: the box around all these sets."""
    lower, upper = np.stack([_within_signs(c, _prove(c, eps).ends) for c, _ in sets], axis=1)
    b, axes = np.r_[upper.max(axis=0), 0.0 - lower.min(axis=0)], np.eye(lower.shape[1])
    return np.vstack([axes, -axes])[np.isfinite(b)], b[np.isfinite(b)]


def _prove(constraints: Constraints, eps: float, cuts: Floats | None = None) -> Proofs:
    return prove(constraints.A, constraints.log_wealth - constraints.thresholds(eps), cuts)


def _is_empty(constraints: Constraints, eps: float, lower: Floats, upper: Floats) -> bool:
    """Whether some parameter has no value of either sign, or all together bring too many events."""
    slack = constraints._replace(estimate=np.maximum(lower, 0.0)).slack(eps)
    return bool((lower > upper).any() or slack[1] < 0)


def _floors(constraints: Constraints) -> Floats:
    """0, but where `judge` found that a parameter must be negative."""
    return np.where(np.asarray(constraints.estimate) < 0, -np.inf, 0.0)


def _within_signs(constraints: Constraints, ends: Floats) -> Floats:
    lower, estimate = np.maximum(ends[0], _floors(constraints)), np.asarray(constraints.estimate)
    return np.array([np.minimum(lower, estimate), np.maximum(ends[1], estimate)])
