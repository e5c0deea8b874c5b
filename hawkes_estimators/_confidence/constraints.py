"""One node's confidence set, as linear constraints whose limits follow the error rate."""

from typing import Any, NamedTuple

import numpy as np

from .._support.typing import Bools, Floats

# Of the error rate. Together these two widen the bounds of the plug-in bets by under 3%.
MIXTURE_SHARE, GRID_SHARE = 0.22, 0.03
PLUG_IN_SHARE = 1 - MIXTURE_SHARE - GRID_SHARE

_BELOW_ROUNDING = 1e-20  # of a feature's integral, whose own rounding error is 1e-16 of it


class Region(NamedTuple):
    """`A @ theta <= b`, which holds the truth at error rates of `least_eps` and above."""

    A: Floats
    b: Floats
    least_eps: float
    # (2, P): how far below and above 0 a bound rests on the end of the model's range, and not on
    # the data. It is infinite for a parameter that the region keeps from there.
    vacuous: Floats


class Constraints(NamedTuple):
    """`A @ theta + log_wealth <= -log(eps * shares)`, over a row's free columns.

    Rows `q` and `Q + q` are the bets that bound `contrasts[q] @ theta` from below and above. The
    constant bet ends these *plug-in* bets. Others follow only where those did badly.
    """

    A: Any  # (K, P): each row is a constraint's normal; or in a large network, its `Normals`
    log_wealth: Floats  # (K,), at `theta = 0`
    shares: Floats  # (K,), of the error rate
    contrasts: Floats  # (Q, P)
    nonnegative: Bools | None = None  # by default all parameters are
    estimate: Floats | None = None  # the maximum of the likelihood of the time that was bet on
    region: Region | None = None  # over which clipping was allowed for
    fallback: "Constraints | None" = None  # wider ones, for error rates below the region's

    def thresholds(self, eps: float) -> Floats:
        return -np.log(eps * self.shares)

    def slack(self, eps: float) -> Floats:
        """Of each constraint, at the estimate."""
        assert self.estimate is not None
        return self.thresholds(eps) - self.log_wealth - self.A @ self.estimate

    def with_rows(self, A: Floats, log_wealth: Floats, shares: Floats) -> "Constraints":
        return self._replace(
            A=np.vstack([self.A, A]),
            log_wealth=np.r_[self.log_wealth, log_wealth],
            shares=np.r_[self.shares, shares],
        )

    def plug_in_bets(self) -> "Constraints":
        rows = slice(2 * len(self.contrasts) + 1)
        return self._replace(
            A=self.A[rows], log_wealth=self.log_wealth[rows], shares=self.shares[rows]
        )

    def rough_widths(self, eps: float, *, with_off_axis: bool) -> Floats:
        """(Q,): each contrast's half-width with no linear program, as its plug-in bets' slack over
        their slope along it.

        The rest of a bet's normal, its part off that axis, lets other parameters' widths add to it.
        """
        contrasts, (count, size) = self.contrasts, self.contrasts.shape
        slack = np.abs(self.slack(eps))[: 2 * count].reshape(2, count)
        normals = self.A[: 2 * count].reshape(2, count, size)
        slopes = np.einsum("sqp,qp->sq", normals, contrasts) / (contrasts**2).sum(axis=1)
        outward = np.maximum(slopes * [[-1], [1]], 0.0)
        with np.errstate(all="ignore"):
            widths = (slack / outward).mean(axis=0)
            if with_off_axis:
                off_axis = np.abs(normals - slopes[..., None] * contrasts)
                widths += (off_axis @ np.fmin(widths[:size], 1e100) / outward).mean(axis=0)
        return np.where(np.isnan(widths), np.inf, widths)

    def valid_at(self, eps: float) -> "Constraints":
        too_small = self.region is not None and eps < self.region.least_eps
        return self.fallback if too_small and self.fallback is not None else self

    def to_state(self) -> dict[str, Any]:
        return self._asdict() | {
            "region": self.region and self.region._asdict(),
            "fallback": self.fallback and self.fallback.to_state(),
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Constraints":
        region, fallback = state.get("region"), state.get("fallback")
        return cls(**state)._replace(
            region=region and Region(**region), fallback=fallback and cls.from_state(fallback)
        )


def errors_of(contrasts: Floats, covariance: Floats) -> Floats:
    """`sqrt(c' covariance c)` for each row `c` of `contrasts`."""
    return np.sqrt(np.einsum("qp,qp->q", contrasts @ covariance, contrasts))


def flushed(A: Floats, integrals: Floats) -> Floats:
    """With 0 for entries far below their rounding error, which only upset the linear programs."""
    return np.where(np.abs(A) < _BELOW_ROUNDING * integrals, 0.0, A)
