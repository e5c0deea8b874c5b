"""The public form of a confidence set."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ._optimize.linear_programs import Program
from ._support.storage import Stored
from ._support.typing import Floats


class Polyhedron(Stored):
    """The set ``{theta: A @ theta <= b}``.

    Parameters
    ----------
    A : array-like of shape (n_constraints, P)
        One constraint a row. In a confidence set, sign constraints are rows too.
    b : array-like of shape (n_constraints,)
        Their limits.
    names : sequence of str, optional
        What each entry of ``theta`` is.

    Attributes
    ----------
    A, b : ndarray
        Copies of the arguments.
    names : list of str
        The given names, or ``theta[0]``, ``theta[1]`` and so on.
    """

    def __init__(self, A: ArrayLike, b: ArrayLike, names: Sequence[str] | None = None) -> None:
        self.A = np.array(A, dtype=float, order="C")
        self.b = np.array(b, dtype=float)
        if self.A.ndim != 2 or self.b.shape != self.A.shape[:1]:
            raise ValueError(
                f"A must have shape (n, P) and b shape (n,); got {self.A.shape} and {self.b.shape}."
            )
        if not (np.isfinite(self.A).all() and np.isfinite(self.b).all()):
            raise ValueError("A and b must be finite.")
        size = self.A.shape[1]
        self.names = [f"theta[{j}]" for j in range(size)] if names is None else list(names)
        if len(self.names) != size:
            raise ValueError(f"names must have {size} entries; got {len(self.names)}.")

    def contains(self, theta: ArrayLike) -> bool | np.ndarray:
        """Tell whether a point satisfies every constraint, up to rounding.

        Parameters
        ----------
        theta : array-like of shape (P,) or (n, P)
            One point or several, with entries in the order of `names`.

        Returns
        -------
        bool or ndarray of shape (n,)
        """
        theta = self._check_width("theta", theta)
        rounding = 1e-12 * (np.abs(theta) @ np.abs(self.A).T + np.abs(self.b))
        inside = (theta @ self.A.T <= self.b + rounding).all(axis=-1)
        return inside if inside.ndim else bool(inside)

    def bounds(self, directions: ArrayLike | None = None) -> Floats:
        """Find the range of each parameter over the set, by linear programming.

        Parameters
        ----------
        directions : array-like of shape (n, P), optional
            Bound ``directions @ theta`` instead. In a confidence set, the bounds of any number
            of directions hold together, even if chosen after seeing the data.

        Returns
        -------
        ndarray of shape (P, 2) or (n, 2)
            Lower and upper bounds: infinite where the set is unbounded, NaN if it is empty.
            Each is proven, and rounded outward. The solvers' work is limited, so those of a
            very ill-conditioned set may be wider than the set.
        """
        wanted = np.eye(len(self.names)) if directions is None else directions
        wanted = np.atleast_2d(self._check_width("directions", wanted))
        found = Program(self.A, self.b).ranges(wanted)
        if found is None:
            return np.full((len(wanted), 2), np.nan)
        return np.column_stack([side.highest(self.b) for side in found]) * [-1, 1] + 0.0

    def _check_width(self, name: str, value: ArrayLike) -> Floats:
        array = np.asarray(value, dtype=float)
        if array.ndim not in (1, 2) or array.shape[-1] != len(self.names):
            raise ValueError(
                f"{name} must have {len(self.names)} entries, in the order of names (an estimated "
                f"baseline comes first); got shape {array.shape}."
            )
        if not np.isfinite(array).all():
            raise ValueError(f"{name} must be finite.")
        return array

    def __repr__(self) -> str:
        return f"<Polyhedron: {len(self.b)} constraints on {len(self.names)} parameters>"
