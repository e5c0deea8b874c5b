"""Allow for the error of a fitted kernel.

At a fixed kernel, the error of the estimates is independent of the kernel's own. So a *rival*
kernel, whose log-likelihood is `drop` below the best, has its thresholds lowered by `drop`, as in a
profile likelihood. For a quadratic peak this adds the two errors in quadrature.
"""

import numpy as np

from .._support.typing import Floats
from .concentration import Duals, RowBounds, Verdict, ensure_slack, ranges
from .constraints import Constraints

_RIVAL_SLACK = 0.1  # relative; so a rival's set is never empty, and always holds its own estimate


def allow_for(constraints: Constraints, shifts: Floats | None, eps: float) -> Constraints:
    """Relax the constraints for the `shifts`, (S, P), of `theta` along a narrow peak of kernels.

    A constraint with the normal `a` has its slack raised to `hypot(slack, |max(shifts @ a, 0)|)`.
    """
    if shifts is None or not len(shifts):
        return constraints

    def extra(A: Floats, slack: Floats) -> Floats:
        return np.hypot(slack, np.linalg.norm(np.maximum(A @ shifts.T, 0.0), axis=1)) - slack

    usual, region = 2 * constraints.thresholds(eps), constraints.region
    if constraints.estimate is not None:
        usual = np.maximum(usual, constraints.slack(eps))
        if region is not None:
            slack = np.maximum(region.b - region.A @ constraints.estimate, 0.0)
            region = region._replace(b=region.b + extra(region.A, slack))
    log_wealth = constraints.log_wealth - extra(constraints.A, usual)
    return constraints._replace(log_wealth=log_wealth, region=region)


def as_rival(
    constraints: Constraints, eps: float, drop: float, shift: Floats | None = None
) -> Constraints:
    """The set of a kernel whose log-likelihood is `drop` below the best. With a `shift` of the
    estimate, it is borrowed from the best.
    """
    log_wealth, estimate, region = (
        constraints.log_wealth + drop,
        constraints.estimate,
        constraints.region,
    )
    if shift is not None:
        log_wealth = log_wealth - constraints.A @ shift
        estimate = None if estimate is None else estimate + shift
        region = region and region._replace(b=region.b + region.A @ shift)
    moved = constraints._replace(log_wealth=log_wealth, estimate=estimate, region=region)
    return ensure_slack(moved, eps, _RIVAL_SLACK)


def merge_alike(
    constraints: Constraints, eps: float, drops: list[float], shifts: list[Floats | None]
) -> Constraints:
    """One set around the best kernel's and all that borrow it, whose faces are parallel."""
    sets = [
        constraints,
        *(as_rival(constraints, eps, *each) for each in zip(drops, shifts, strict=True)),
    ]
    region = constraints.region and constraints.region._replace(
        b=np.max([each.region.b for each in sets if each.region], axis=0)
    )
    log_wealth = np.min([each.log_wealth for each in sets], axis=0)
    return constraints._replace(log_wealth=log_wealth, region=region)


def hull(rows: list[RowBounds]) -> RowBounds:
    """The first row is the fitted kernel's, and gives the verdict."""
    best = rows[0]
    if len(rows) == 1 or np.isnan(best.lower).any():
        return best
    if best.duals is not None:
        own, thresholds, least, most, end = np.stack(
            [row.duals for row in rows if row.duals], axis=1
        )
        best = best._replace(
            duals=Duals(own.min(0), thresholds.min(0), least.min(0), most.max(0), end.max(0))
        )
    return best._replace(
        lower=np.nanmin([row.lower for row in rows], axis=0),
        upper=np.nanmax([row.upper for row in rows], axis=0),
        p_values=np.nanmax([row.p_values for row in rows], axis=0),
    )


def enclose(sets: list[tuple[Constraints, Verdict]], eps: float) -> tuple[Floats, Floats]:
    """`A @ theta <= b` around all these sets, with the first one's faces and the contrasts'."""
    contrasts, normals = sets[0][0].contrasts, sets[0][0].plug_in_bets().A
    directions = np.vstack([contrasts, normals[normals.any(axis=1)]])
    found = [ranges(each, eps, directions, verdict.keeps_signs) for each, verdict in sets]
    low, high = np.stack(found, axis=1)
    A = np.vstack([-contrasts, directions])
    b = np.r_[-np.fmin.reduce(low)[: len(contrasts)], np.fmax.reduce(high)]
    return A[np.isfinite(b)], b[np.isfinite(b)]
