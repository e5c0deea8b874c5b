"""Intervals and p-values from one row's constraints."""

from enum import Enum
from typing import NamedTuple

import numpy as np

from .._optimize.certificates import Certificates
from .._optimize.linear_programs import Program
from .._support.typing import Floats
from .constraints import Constraints

_OWN_SHARE = 0.45  # of the error rate, for each of an entry's two bets when it is bounded alone
# Relative slacks, as `_relative_slack` defines them.
LEAST_SLACK = 0.4  # a set with less is nearly empty; sets drawn from the model have 0.45 or more
USUAL_SLACK = 1.0  # at the estimate, with ample data
MAX_STRAIN_EPS = 0.05  # strain is tested at this error rate at most, so chance seldom shows it
_NEGLIGIBLE_SLOPE = 1e-9  # of a parameter's steepest constraint; a flatter one does not bound it
_LOG_SMALLEST = 750.0  # certificates hold down to an error rate that is 0 in floating point


class Verdict(Enum):
    FITS = "some nonnegative parameters satisfy every constraint"
    STRAINED = "some do, but only just, or not the estimate"
    NEGATIVE = "only parameters with a negative entry do"
    REJECTED = "none do"

    @property
    def keeps_signs(self) -> bool:
        return self in (Verdict.FITS, Verdict.STRAINED)


class Wald(NamedTuple):
    """What lies behind asymptotic or robust bounds. Each is (Q,)."""

    centres: Floats
    dof: Floats  # of Student's t; infinite for the normal law
    inflation: Floats  # the standard error over the model's own


class Duals(NamedTuple):
    """How concentration bounds move with the thresholds. Each is (2, Q), for lower and upper."""

    own: Floats  # for each nat on the contrast's own bet...
    thresholds: Floats  # ...which has this threshold
    least: Floats  # for each nat on all bets: the least over kernels...
    most: Floats  # ...and the most
    range_end: Floats  # the share of the error rate below which a signed model's proof fails


class RowBounds(NamedTuple):
    """The arrays have one entry for each contrast."""

    lower: Floats
    upper: Floats
    p_values: Floats  # the least error rate at which an effect is shown
    verdict: Verdict = Verdict.FITS
    steep: bool = False  # of Algorithm 1's tangents
    widened: bool = False  # because the model does not fit
    singular: bool = False  # of the information behind asymptotic bounds
    wald: Wald | None = None
    duals: Duals | None = None


def inequalities(constraints: Constraints, eps: float, keep_signs: bool) -> tuple[Floats, Floats]:
    """The set as `A @ theta <= b`: the bets, a signed model's region, then `theta >= 0`.

    Without `keep_signs`, the last is kept only for parameters that their own bet cannot bound from
    below.
    """
    A, size, region = constraints.A, constraints.A.shape[1], constraints.region
    kept = keep_signs | (A.diagonal() >= -_NEGLIGIBLE_SLOPE * np.abs(A).max(axis=0, initial=0.0))
    signs = -np.eye(size)[
        kept if constraints.nonnegative is None else kept & constraints.nonnegative
    ]
    b = constraints.thresholds(eps) - constraints.log_wealth
    if region is not None:
        A, b = np.vstack([A, region.A]), np.r_[b, region.b]
    return np.vstack([A, signs]), np.r_[b, np.zeros(len(signs))]


def _program(constraints: Constraints, eps: float, keep_signs: bool) -> Program:
    A, b = inequalities(constraints, eps, keep_signs)
    return Program(A, b, np.abs(b) + _LOG_SMALLEST * (np.arange(len(b)) < len(constraints.A)))


def ranges(
    constraints: Constraints, eps: float, directions: Floats | None = None, keep_signs: bool = True
) -> Floats:
    """(2, Q): the lowest and highest of each parameter, or direction; NaN for an empty set."""
    directions = np.eye(constraints.A.shape[1]) if directions is None else directions
    program = _program(constraints, eps, keep_signs)
    if (found := program.ranges(directions)) is None:
        return np.full((2, len(directions)), np.nan)
    return np.array([-found[0].highest(program.b), found[1].highest(program.b)])


def ensure_slack(
    constraints: Constraints, eps: float, relative: Floats | float = LEAST_SLACK
) -> Constraints:
    """Relax each constraint whose slack at the estimate is under `2 * relative` thresholds."""
    if constraints.estimate is None:
        return constraints
    short = np.maximum(2 * relative * constraints.thresholds(eps) - constraints.slack(eps), 0.0)
    return constraints._replace(log_wealth=constraints.log_wealth - short)


def distances(constraints: Constraints, eps: float, contrasts: Floats) -> Floats:
    """(2, Q): from the estimate to each bound, were the set given its usual slack."""
    bounds = ranges(ensure_slack(constraints, eps, USUAL_SLACK), eps, contrasts)
    return np.abs(bounds - contrasts @ np.asarray(constraints.estimate))


def _relative_slack(constraints: Constraints, eps: float) -> float:
    """How far the set is from empty: the largest `r <= 1` at which some `theta`, of any sign, has

        A @ theta + log_wealth <= thresholds - 2 r thresholds.

    With ample data a bet staked as in Proposition 1 has a log-wealth of minus its threshold at the
    estimate, which is `r = 1`. Under the model `r` is near 1/2 or above; for an empty set it is
    below 0.
    """
    A, b = inequalities(constraints, eps, keep_signs=False)
    slack = np.pad(2 * constraints.thresholds(eps), (0, len(b) - len(constraints.A)))
    axis = np.eye(A.shape[1] + 1)[-1:]
    return Program(np.vstack([np.column_stack([A, slack]), axis]), np.r_[b, 1.0]).estimate(axis[0])


def judge(
    constraints: Constraints, eps: float, fitted_eps: float, widen: bool = False
) -> tuple[Constraints, Verdict, bool]:
    """The set to report at `eps`, the plug-in bets' verdict, and whether misfit widened the set.

    `fitted_eps` is the error rate that the bets were staked for. A nearly empty set is falsely
    narrow, so every set that is reported gets a relative slack of `LEAST_SLACK` or more. A larger
    set keeps the guarantee. A rejected one is enlarged only if it is to be `widen`ed.
    """
    plug_in = constraints.plug_in_bets()
    slack = None if plug_in.estimate is None else plug_in.slack(eps)
    if slack is not None and (slack >= 2 * LEAST_SLACK * plug_in.thresholds(eps)).all():
        return ensure_slack(constraints, eps), Verdict.FITS, False

    verdict = Verdict.FITS
    if (slack is None or (slack < 0).any()) and _program(plug_in, eps, True).is_empty():
        empty = plug_in.nonnegative is not None or _program(plug_in, eps, False).is_empty()
        verdict = Verdict.REJECTED if empty else Verdict.NEGATIVE
    if (verdict is Verdict.REJECTED or slack is None) and not widen:
        return plug_in, verdict, False
    if verdict is Verdict.FITS and slack is not None:
        strict = min(eps, fitted_eps, MAX_STRAIN_EPS)
        if (plug_in.slack(strict) >= 0).all() and _relative_slack(plug_in, strict) >= LEAST_SLACK:
            return ensure_slack(constraints, eps), verdict, False
        return ensure_slack(constraints, eps, USUAL_SLACK), Verdict.STRAINED, True
    if (relative := _relative_slack(plug_in, max(eps, fitted_eps))) >= LEAST_SLACK:
        return plug_in, verdict, False
    # Raise the thresholds by the factor that brings the relative slack up to `LEAST_SLACK`.
    factor = (1 - 2 * relative) / (1 - 2 * LEAST_SLACK)
    raised = plug_in.thresholds(max(eps, fitted_eps)) * (factor - 1)
    wider = plug_in._replace(log_wealth=plug_in.log_wealth - raised)
    return wider, verdict, widen


def bound_row(
    constraints: Constraints,
    wanted: Floats,
    eps: float,
    verdict: Verdict,
    *,
    jointly: bool,
    test: float = 0.0,
    with_duals: bool = False,
) -> RowBounds:
    """The range of `c' theta` over a set from `judge`, for each row `c` of `wanted`, (Q, P).

    The bounds hold `jointly`, or each alone. P-values are valid everywhere. They are sharp up to
    the error rate `test`, and where they show an effect.
    """
    program = _program(constraints, common_eps(eps, jointly), verdict.keeps_signs)
    if (found := program.ranges(wanted)) is None:
        unknown = np.full(len(wanted), np.nan)
        return RowBounds(unknown, unknown, unknown, Verdict.REJECTED)
    n_bets, (below, above), b = len(constraints.A), found, program.b
    floor = np.full(len(wanted), 0.0 if verdict.keeps_signs else -np.inf)
    if constraints.nonnegative is not None:
        floor[wanted[:, ~constraints.nonnegative].any(axis=1)] = -np.inf
    at_floor = (-below.highest(b) <= floor) & np.isfinite(floor)
    if test and jointly and at_floor.any():
        # What is 0 somewhere in the set at the error rate of a p-value of 1 has that p-value.
        point = program.some_vertex(b - np.log(test / eps) * (np.arange(len(b)) < n_bets))
        at_floor &= True if point is None else np.abs(wanted) @ np.abs(point) > 0
    if (test or not jointly) and at_floor.any():
        # A bound that rests on its own sign constraint says nothing of other error rates.
        own_signs = np.pad(wanted[at_floor] @ program.A[n_bets:].T != 0, ((0, 0), (n_bets, 0)))
        below.put(at_floor, program.without(-wanted[at_floor], own_signs))
    limits = b
    if not jointly:
        limits = b - np.pad(_threshold_cuts(constraints, wanted), ((0, 0), (0, len(b) - n_bets)))
        # An entry's own, tighter set is now and then empty by chance; the common one serves then.
        limits[np.maximum(-below.highest(limits), floor) > above.highest(limits)] = b
    lower, p_values = _lower_bounds(below, limits, n_bets, eps)
    negated, p_negative = _lower_bounds(above, limits, n_bets, eps)
    if constraints.nonnegative is not None:
        p_values = np.minimum(p_values, p_negative)
    if (region := constraints.region) is not None:
        p_values = np.maximum(p_values, region.least_eps / common_eps(1.0, jointly))
        for side, vacuous in zip((lower, negated), region.vacuous, strict=True):
            side[-side > _smallest_term(wanted, vacuous)] = -np.inf
    row = RowBounds(np.maximum(lower, floor), 0.0 - negated, p_values, verdict)
    if not with_duals:
        return row
    weights = np.array([below.weights * (lower > floor)[:, None], above.weights])[..., :n_bets]
    return row._replace(duals=_duals(constraints, wanted, weights, eps))


def _duals(constraints: Constraints, wanted: Floats, weights: Floats, eps: float) -> Duals:
    """`weights`, (2, Q, K), are those of the bets in the proof of each bound."""

    def keys(contrasts: Floats) -> list[bytes]:
        sizes = np.abs(contrasts).max(axis=1, keepdims=True, initial=1e-300)
        return [each.tobytes() for each in contrasts / sizes]

    place = {key: q for q, key in enumerate(keys(constraints.contrasts))}
    first = np.array([place.get(key, -1) for key in keys(wanted)], dtype=int)
    bets = np.array([first, first + len(constraints.contrasts)])
    own = np.take_along_axis(weights, bets[..., None], axis=2)[..., 0] * (first >= 0)
    range_end = 0.0 if constraints.region is None else constraints.region.least_eps / eps
    totals, thresholds = weights.sum(axis=2), constraints.thresholds(eps)[bets]
    return Duals(own, thresholds, totals, totals, np.full(own.shape, range_end))


def common_eps(eps: float, jointly: bool) -> float:
    """The part of the error rate that all bets share."""
    return eps if jointly else eps * (1 - 2 * _OWN_SHARE)


def _threshold_cuts(constraints: Constraints, wanted: Floats) -> Floats:
    """(Q, K): how far each entry's own two thresholds fall when it is bounded alone.

    Those bets get `_OWN_SHARE` of the error rate on top of their share of the common part.
    """
    cuts = np.zeros((len(wanted), len(constraints.shares)))
    place = {contrast.tobytes(): q for q, contrast in enumerate(constraints.contrasts)}
    for q, contrast in enumerate(wanted):
        if (own := place.get(contrast.tobytes())) is not None:
            bets = [own, own + len(constraints.contrasts)]
            cuts[q, bets] = threshold_cut(constraints.shares[bets])
    return cuts


def threshold_cut(shares: Floats) -> Floats:
    """Of an entry's bets on one side, which have these `shares`, when it is bounded alone."""
    return np.log1p(_OWN_SHARE / (common_eps(1.0, False) * shares))


def _smallest_term(wanted: Floats, sizes: Floats) -> Floats:
    """The least that each contrast comes to with just one of its parameters at its size."""
    return (np.where(wanted > 0, wanted, np.inf) * sizes).min(axis=1, initial=np.inf)


def _lower_bounds(
    below: Certificates, limits: Floats, n_bets: int, eps: float
) -> tuple[Floats, Floats]:
    """Lower bounds and their p-values, each (Q,), from the dual solutions of the linear programs.

    A bound is linear in `log(eps)`, with the sum of the bets' dual weights as its slope.
    """
    lower = 0.0 - below.highest(limits)
    return lower, p_values_of(lower, below.weights[:, :n_bets].sum(axis=1), eps)


def p_values_of(lower: Floats, slope: Floats, eps: float) -> Floats:
    """A bound at `eps` falls by its `slope` for each nat. So it reaches 0 at the error rate
    `p = eps * exp(-lower / slope)`.
    """
    margin = np.divide(lower, slope, out=np.where(lower > 0, np.inf, -np.inf), where=slope > 0)
    return np.exp(np.minimum(np.log(eps) - margin, 0.0))
