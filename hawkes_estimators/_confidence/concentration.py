"""Intervals and p-values from one row's constraints."""

from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from .._optimize.certificates import Certificates
from .._optimize.linear_programs import Program
from .._support.typing import Floats
from .bets import Constraints

_OWN_SHARE = 0.45  # of the error rate, for each of an entry's two bets when it is bounded alone
_LEAST_ROOM = 0.4  # sets drawn from the model have 0.45 or more
_LOG_SMALLEST = 750.0  # certificates hold down to an error rate that is 0 in floating point


class Verdict(Enum):
    FITS = "some nonnegative parameters satisfy every constraint"
    NEGATIVE = "only parameters with a negative entry do"
    REJECTED = "none do"


class RowBounds(NamedTuple):
    lower: Floats
    upper: Floats
    p_values: Floats  # the least error rate at which an effect is shown
    verdict: Verdict = Verdict.FITS
    steep: bool = False  # of Algorithm 1's tangents
    widened: bool = False


def inequalities(constraints: Constraints, eps: float, signed: bool) -> tuple[Floats, Floats]:
    """The set as `A @ theta <= b`: the bets, then `theta >= 0`.

    Not `signed`, that is kept only for parameters that their own bet could not bound from below.
    """
    A, size = constraints.A, constraints.A.shape[1]
    kept = signed | (A.diagonal() >= -1e-9 * np.abs(A).max(axis=0, initial=0.0))
    signs = -np.eye(size)[
        kept if constraints.nonnegative is None else kept & constraints.nonnegative
    ]
    b = -np.log(eps * constraints.shares) - constraints.log_wealth
    return np.vstack([A, signs]), np.r_[b, np.zeros(len(signs))]


def _program(constraints: Constraints, eps: float, verdict: Verdict) -> Program:
    A, b = inequalities(constraints, eps, verdict is Verdict.FITS)
    return Program(A, b, np.abs(b) + _LOG_SMALLEST * (np.arange(len(b)) < len(constraints.A)))


def verdict_on(constraints: Constraints, eps: float) -> Verdict:
    for verdict in (Verdict.FITS, Verdict.NEGATIVE):
        if not _program(constraints, eps, verdict).is_empty():
            return verdict
    return Verdict.REJECTED


def allow_for(constraints: Constraints, shifts: Floats, eps: float) -> Constraints:
    """Make room for the ways in which `theta` moves with a fitted kernel's parameters.

    Their errors are independent of those at a fixed kernel, so the two add in quadrature.
    """
    if not len(shifts):
        return constraints
    usual = -2 * np.log(eps * constraints.shares)  # a constraint's slack at the truth
    rises = np.linalg.norm(np.maximum(constraints.A @ shifts.T, 0.0), axis=1)
    return constraints._replace(log_wealth=constraints.log_wealth + usual - np.hypot(usual, rises))


def widen(constraints: Constraints, eps: float) -> Constraints | None:
    """Raise all thresholds in proportion until the set has the usual room; None if it has.

    The *room* is the largest `r` at which some `theta`, of any sign, leaves every constraint a
    slack of `2 r` times its threshold. It is near 1/2 or above under the model, and below
    0 for an empty set.
    """
    thresholds = -np.log(eps * constraints.shares)
    A, b = inequalities(constraints, eps, signed=False)
    slack = np.pad(2 * thresholds, (0, len(b) - len(thresholds)))
    axis = np.eye(A.shape[1] + 1)[-1:]
    program = Program(np.vstack([np.column_stack([A, slack]), axis]), np.r_[b, 1.0])
    room = program.estimate(axis[0])
    if room >= _LEAST_ROOM:
        return None
    raised = thresholds * ((1 - 2 * room) / (1 - 2 * _LEAST_ROOM) - 1)
    return constraints._replace(log_wealth=constraints.log_wealth - raised)


def bound_widened(
    constraints: Constraints, wanted: Floats, eps: float, fitted_eps: float, **options: Any
) -> RowBounds:
    """As `bound_row`, but a set that is empty or nearly so is replaced by a larger one."""
    if (wider := widen(constraints, max(eps, fitted_eps))) is None:
        return bound_row(constraints, wanted, eps, **options)
    # The sign constraints could pinch the larger set just as they did the smaller.
    row = bound_row(wider, wanted, eps, **options, signed=False)
    if (
        verdict := verdict_on(constraints, eps)
    ) is Verdict.FITS and constraints.nonnegative is None:
        row = row._replace(lower=np.maximum(row.lower, 0.0))
    return row._replace(verdict=verdict, widened=True)


def bound_row(
    constraints: Constraints,
    wanted: Floats,
    eps: float,
    *,
    jointly: bool,
    test: float = 0.0,
    signed: bool = True,
) -> RowBounds:
    """Bound each `wanted[q] @ theta`, all at once or each alone. P-values are sharp up to `test`,
    and where they show an effect.
    """
    boost = np.zeros((len(wanted), len(constraints.shares)))
    common = 1.0
    if not jointly:
        common = 1 - 2 * _OWN_SHARE
        place = {contrast.tobytes(): q for q, contrast in enumerate(constraints.contrasts)}
        for q, contrast in enumerate(wanted):
            if (own := place.get(contrast.tobytes())) is not None:
                bets = [own, own + len(place)]
                boost[q, bets] = np.log1p(_OWN_SHARE / (common * constraints.shares[bets]))

    for verdict in (Verdict.FITS, Verdict.NEGATIVE) if signed else (Verdict.NEGATIVE,):
        program = _program(constraints, eps * common, verdict)
        if (found := program.ranges(wanted)) is None:
            continue
        n_bets, (below, above), b = boost.shape[1], found, program.b
        floor = np.full(len(wanted), 0.0 if verdict is Verdict.FITS else -np.inf)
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
            limits = b - np.pad(boost, ((0, 0), (0, len(b) - n_bets)))
            # An entry's own, tighter set is now and then empty by chance; the common one serves
            # then.
            limits[np.maximum(-below.highest(limits), floor) > above.highest(limits)] = b
        lower, p_values = _lower_bounds(below, limits, n_bets, eps)
        negated, p_negative = _lower_bounds(above, limits, n_bets, eps)
        if constraints.nonnegative is not None:
            p_values = np.minimum(p_values, p_negative)
        return RowBounds(np.maximum(lower, floor), 0.0 - negated, p_values, verdict)
    unknown = np.full(len(wanted), np.nan)
    return RowBounds(unknown, unknown, unknown, Verdict.REJECTED)


def _lower_bounds(
    below: Certificates, limits: Floats, n_bets: int, eps: float
) -> tuple[Floats, Floats]:
    """A certificate's bound is linear in `log(eps)`, so its p-value has a closed form."""
    lower = 0.0 - below.highest(limits)
    slope = below.weights[:, :n_bets].sum(axis=1)
    margin = np.divide(lower, slope, out=np.full(len(lower), -np.inf), where=slope > 0)
    return lower, np.exp(np.minimum(np.log(eps) - margin, 0.0))
