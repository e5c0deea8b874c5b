"""Maximise many linear objectives over one polyhedron `A @ x <= b`, with proof.

Solvers only propose, on a scaled copy of the problem. A bound is kept if its certificate passes
the check in the caller's units, and the search for it ends once a point of the set attains it.
What stays open goes to other scalings, to HiGHS, and to exact arithmetic if the problem is small.
Each has a limit on its work, after which the best bound proven so far stands.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from .._support.typing import Bools, Floats
from .._support.warn import warn
from .certificates import Certificates, Checker, product, rounding, sides_of
from .rational import solve_exactly
from .simplex import INFEASIBLE, SOLVED, STALLED, UNBOUNDED, Proposal, highs, simplex
from .sparse_simplex import sparse_simplex
from .work import EXACT_SIZE

_Solver = Callable[[Floats, Floats, Floats, Bools], Proposal]

_LARGE = 48  # variables; below it the dense tableau is as quick, and one method less is compiled
_GAP = 1e-8  # between a bound and a point that attains it, relative to their size
_NUDGE = 1e-8  # of a ray's size: far above its rounding error, and far below its gain


class _Empty(Exception):
    """The set is proven to hold no point."""


class Program:
    """Certificates are sought for `b`, and hold for every right-hand side up to `loosest`."""

    def __init__(self, A: Floats, b: Floats, loosest: Floats | None = None) -> None:
        self.A, self.b = A, b
        with np.errstate(all="ignore"):
            self._checker = Checker(A, b if loosest is None else loosest)
        self._sizes = np.abs(A)
        self._joint = np.count_nonzero(A, axis=1) > 1  # other rows say nothing of units
        self._units = _units(self._sizes[self._joint])
        self._extent = np.zeros(A.shape[1])  # of the points that solvers have reached
        size = A.shape[1]
        signs = (
            len(b) > size > _LARGE
            and not b[-size:].any()
            and np.array_equal(A[-size:], -np.eye(size))
        )
        self._solver: _Solver = sparse_simplex if signs else simplex
        # The sides toward which no row rises, so that the set is unbounded that way.
        self._open = ~np.r_[(A > 0).any(axis=0), (A < 0).any(axis=0)]

    def ranges(self, directions: Floats) -> tuple[Certificates, Certificates] | None:
        """Certificates for `-directions` and for `directions`; None if the set is empty."""
        found = self.maximise(np.vstack([-directions, directions]))
        if found is None:
            return None
        below, above = np.split(found.highest(self.b), 2)
        if (-below > above).any():  # an emptiness too slight for the solvers
            return None
        return found.take(slice(len(directions))), found.take(slice(len(directions), None))

    def maximise(self, objectives: Floats) -> Certificates | None:
        """A certificate for each objective; None if the set is empty."""
        try:
            with np.errstate(all="ignore"):  # whatever overflows fails its check
                return self._search(objectives)
        except _Empty:
            return None

    def is_empty(self) -> bool:
        return self.maximise(np.zeros((1, self.A.shape[1]))) is None

    def estimate(self, objective: Floats) -> float:
        """The maximum without proof, for a choice that any value leaves valid."""
        with np.errstate(all="ignore"):
            for solver, units in self._attempts():
                status, _, points = self._propose(solver, units, self.b, objective[None])
                if status[0] == SOLVED:
                    return float(points[0] @ objective)
        return np.inf

    def some_vertex(self, b: Floats) -> Floats | None:
        """A point of the set with other limits, without proof; None if none is found."""
        with np.errstate(all="ignore"):
            status, _, points = self._propose(
                self._solver, self._units, b, np.zeros((1, len(self._units)))
            )
        return points[0] if status[0] == SOLVED else None

    def without(self, objectives: Floats, ignored: Bools) -> Certificates:
        """One try, after `maximise`, at certificates that avoid the constraints `ignored[q]`."""
        with np.errstate(all="ignore"):
            status, weights, _ = self._propose(
                self._solver, self._units, self.b, objectives, ignored
            )
            found = self._checker.check(objectives, weights)
        found.charges[status != SOLVED] = np.inf
        return found

    def _search(self, wanted: Floats) -> Certificates:
        # The last objective is 0: attaining it shows that the set is not empty.
        objectives = np.vstack([wanted, self._missing_axes(wanted), np.zeros(self.A.shape[1])])
        count = len(objectives)
        best = self._checker.from_reach(objectives)
        pending = ~(np.hstack([objectives > 0, objectives < 0]) & self._open).any(axis=1)
        nearly_unbounded = np.zeros(count, dtype=bool)
        needed = np.r_[np.arange(len(wanted)), count - 1]
        small = self.A.size <= EXACT_SIZE
        for solver, units in self._attempts():
            rows = np.flatnonzero(pending)
            proposal = self._propose(solver, units, self.b, objectives[rows])
            if proposal.status[0] == INFEASIBLE:
                proposal = self._refute(solver, units, objectives[rows], proposal.weights[:1])
            found = self._checker.check(objectives[rows], proposal.weights)
            bounds, so_far = found.highest(self.b), best.highest(self.b)[rows]
            best.put(rows[bounds < so_far], found.take(bounds < so_far))
            attained = self._attained(objectives[rows], proposal, np.fmin(bounds, so_far))
            surely, nearly = self._escapes(objectives[rows], proposal)
            # Only exact arithmetic could tell a ray up to rounding from a true one.
            pending[rows[attained | surely | (nearly & (not small))]] = False
            nearly_unbounded[rows[nearly]] = True
            if not pending[needed].any():
                self._units = units
                return best.take(slice(len(wanted)))

        rows = needed[pending[needed]]
        if small:
            if (exact := solve_exactly(self.A, self.b, objectives[rows])) is None:
                raise _Empty
            solved, rows = np.split(rows, [len(exact.charges)])
            best.put(solved, exact)
        if (np.isinf(best.charges) & ~nearly_unbounded)[rows].any():
            warn(
                "The linear programs of some bounds were too ill-conditioned to solve within the "
                "limit on their work. Those bounds are given as infinite, which is valid but may "
                "be far too wide."
            )
        return best.take(slice(len(wanted)))

    def _missing_axes(self, wanted: Floats) -> Floats:
        """Objectives for the sides whose reach the checker has yet to learn."""
        missing = np.append(np.isinf(self._checker.reach) & ~self._open, False)
        missing[sides_of(wanted)] = False
        axes = np.eye(self.A.shape[1])
        return np.vstack([axes, -axes])[missing[:-1]]

    def _attempts(self) -> Iterator[tuple[_Solver, Floats]]:
        yield self._solver, self._units
        # Intercepts with the axes do not depend on how the rows were scaled.
        rows = self.b != 0
        units = _units(self._sizes[rows] / np.abs(self.b[rows, None]), self._units)
        yield simplex, units
        for solver in (simplex, highs):
            units = np.where(self._extent > 0, self._extent, units)
            yield solver, units

    def _propose(
        self,
        solver: _Solver,
        units: Floats,
        b: Floats,
        objectives: Floats,
        ignored: Bools | None = None,
    ) -> Proposal:
        A, objectives = self.A * units, objectives * units
        row_scale, objective_scale = _norms(A), _norms(objectives)
        if not (np.isfinite(row_scale).all() and np.isfinite(objective_scale).all()):
            return Proposal(
                np.full(len(objectives), STALLED),
                np.zeros((len(objectives), len(b))),
                np.zeros(objectives.shape),
            )
        if ignored is None:
            ignored = np.zeros((len(objectives), len(b)), dtype=bool)
        status, weights, points = solver(
            A / row_scale[:, None],
            np.nan_to_num(b / row_scale),
            objectives / objective_scale[:, None],
            ignored,
        )
        rays = points[status == UNBOUNDED]
        points[status == UNBOUNDED] = rays * (np.abs(rays) >= 1e-13 * _norms(rays)[:, None])
        weights *= objective_scale[:, None]
        weights /= row_scale
        return Proposal(status, weights, points * units)

    def _refute(
        self, solver: _Solver, units: Floats, objectives: Floats, weights: Floats
    ) -> Proposal:
        """Prove the set empty, or else propose certificates from a larger set, which hold too."""
        zero = np.zeros((1, self.A.shape[1]))
        if self._checker.check(zero, weights).highest(self.b) < 0:
            raise _Empty
        relaxed = self._propose(solver, units, np.abs(self.b), objectives)
        self._checker.check(objectives, relaxed.weights)  # for the reach of the variables
        if self._checker.check(zero, weights).highest(self.b) < 0:
            raise _Empty
        return relaxed

    def _attained(self, objectives: Floats, proposal: Proposal, bounds: Floats) -> Bools:
        """Whether a point of the set, up to rounding, comes close to each bound."""
        solved = (proposal.status == SOLVED) & np.isfinite(proposal.points).all(axis=1)
        highest, lowest = np.split(self._checker.reach, 2)
        points = np.clip(np.where(solved[:, None], proposal.points, 0.0), -lowest, highest)
        self._extent = np.maximum(self._extent * 1e-6, np.abs(points).max(axis=0))
        sizes = np.abs(points)
        slack = product(sizes, self._sizes.T) + (
            np.abs(self.b) + 1e-4 * self._sizes @ np.median(sizes[:: 1 + len(sizes) // 64], axis=0)
        )
        inside = (product(points, self.A.T) - self.b <= 0.01 * _GAP * slack).all(axis=1)
        gap = bounds - (objectives * points).sum(axis=1)
        scale = np.abs(objectives) @ np.abs(points[inside]).max(axis=0, initial=0.0)
        return solved & inside & (gap <= _GAP * scale)

    def _escapes(self, objectives: Floats, proposal: Proposal) -> tuple[Bools, Bools]:
        """Whether each objective grows along a ray of the set: surely, and up to rounding."""
        grows = proposal.status == UNBOUNDED
        if not grows.any():
            return grows, grows
        rays = proposal.points
        surely = grows & self._is_ray(objectives, rays, -rounding(self.A.shape[1]))
        nearly = grows & self._is_ray(objectives, rays, 1e-10)
        if (nearly & ~surely).any() and self._inward is not None:
            # A solver's ray runs along faces of the set, where rounding hides which side it is on.
            nudges = _NUDGE * _norms(rays / self._units) / np.abs(self._inward / self._units).max()
            nudged = rays + nudges[:, None] * self._inward
            surely |= nearly & self._is_ray(objectives, nudged, -rounding(self.A.shape[1]))
        return surely, nearly

    def _is_ray(self, objectives: Floats, rays: Floats, allowed: float) -> Bools:
        """Whether each objective gains, while no row rises by over `allowed` times its terms."""
        gains = objectives * rays
        grows = gains.sum(axis=1) > rounding(self.A.shape[1]) * np.abs(gains).sum(axis=1)
        return grows & (rays @ self.A.T <= allowed * (np.abs(rays) @ self._sizes.T)).all(axis=1)

    @cached_property
    def _inward(self) -> Floats | None:
        """A direction in which every row falls, without proof; None if none is found."""
        falls = np.abs(self.A * self._units).max(axis=1)
        zero = np.zeros((1, self.A.shape[1]))
        status, _, points = self._propose(simplex, self._units, -falls, zero)
        return points[0] if status[0] == SOLVED else None


def _units(sizes: Floats, otherwise: Floats | float = 1.0) -> Floats:
    """The step in each variable that moves some row by 1. Faint entries have no say in it."""
    largest = sizes.max(axis=0, initial=0.0)
    usable = (largest > 1e-300) & (largest < 1e300)
    return np.where(usable, 1 / np.where(usable, largest, 1.0), otherwise)


def _norms(matrix: Floats) -> Floats:
    norms = np.abs(matrix).max(axis=1, initial=0.0)
    return np.where(norms > 0, norms, 1.0)
