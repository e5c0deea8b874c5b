"""The linear combinations of a node's parameters that a user asks to bound."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._events.grid import end_of_step
from .._features.design import Design
from .._support.checks import check_count
from .._support.typing import Bools, Floats, Ints
from .state import Fitted


class Contrasts(NamedTuple):
    """Target `i` wants `(matrix * scales[i]) @ theta`."""

    matrix: sparse.csr_array  # (Q, P); a stored 0 is an entry that another kernel may fill
    scales: Floats  # (D, P), or one row for all
    aimed: bool = False  # whether they need bets of their own
    remake: "Callable[[Design], Contrasts] | None" = None  # if they move with a fitted kernel

    @classmethod
    def alike(cls, matrix: sparse.csr_array) -> "Contrasts":
        return cls(matrix, np.ones((1, matrix.shape[1])))

    def on_free_columns(self, design: Design, target: int) -> Floats:
        return self.sparse_on_free_columns(design, target).toarray()

    def sparse_on_free_columns(self, design: Design, target: int) -> sparse.csr_array:
        """Under this design's kernel, without those that the mask leaves nothing of."""
        moved = self if self.remake is None else self.remake(design)
        matrix, columns = moved.matrix, design.free_columns(target)
        places = np.full(design.n_columns, -1)
        places[columns] = np.arange(len(columns))
        kept = places[matrix.indices] >= 0
        values = matrix.data * moved.scales[target % len(moved.scales), matrix.indices]
        free = self._free(design, target)
        kept &= np.repeat(free, np.diff(matrix.indptr))
        first = np.r_[0, np.cumsum(kept)][np.r_[0, matrix.indptr[1:][free]]]
        entries = values[kept], places[matrix.indices[kept]], first
        return sparse.csr_array(entries, shape=(free.sum(), len(columns)))

    def free(self, design: Design) -> Bools:
        """(D, Q): whether each involves a parameter that the mask leaves free."""
        return np.array([self._free(design, target) for target in range(design.n_nodes)])

    def _free(self, design: Design, target: int) -> Bools:
        """Another kernel may have mass where this has none."""
        matrix, allowed = self.matrix, np.zeros(design.n_columns, dtype=bool)
        allowed[design.free_columns(target)] = True
        counts = allowed[matrix.indices]
        if self.remake is None:
            counts &= matrix.data * self.scales[target % len(self.scales), matrix.indices] != 0
        return np.diff(np.r_[0, np.cumsum(counts)][matrix.indptr]) > 0

    def estimates(self, theta: Floats, nodes: Ints) -> Floats:
        scaled = theta[nodes] * (self.scales[nodes] if len(self.scales) > 1 else self.scales)
        return np.ascontiguousarray(scaled @ self.matrix.T)


def _rows_of(values: Floats, columns: Ints, n_columns: int) -> sparse.csr_array:
    """Each row has its `values` in its `columns`. The two broadcast to (Q, entries)."""
    values, columns = np.broadcast_arrays(values, columns)
    entries = values.flatten(), columns.flatten(), np.arange(len(values) + 1) * values.shape[1]
    return sparse.csr_array(entries, shape=(len(values), n_columns))


def edge_contrasts(fitted: Fitted, component: Any = None, lags: Any = None) -> Contrasts:
    """Each source's total effect, or its effect through one kernel, or at some lags."""
    design, n_nodes = fitted.design, fitted.design.n_nodes
    weights = np.ones(len(design.kernels))
    if component is not None:
        if check_count("component", component, least=0) >= len(weights):
            raise ValueError(
                f"component must be None or a kernel's position, 0 to {len(weights) - 1}; "
                f"got {component!r}."
            )
        weights = np.eye(len(weights))[component]
    columns = np.arange(design.n_columns)[design.coef_columns].reshape(n_nodes, -1)
    matrix = _rows_of(weights[weights > 0], columns[:, weights > 0], design.n_columns)
    if lags is None:
        return Contrasts.alike(matrix)
    remake = partial(_at_lags, matrix, weights, fitted.schema.lag_range(lags))
    wanted = remake(design)._replace(remake=fitted.search and remake)
    if not wanted.free(replace(design, mask=None)).any():
        raise ValueError(f"The kernel has no effect at lags={lags!r}.")
    return wanted


def _at_lags(
    matrix: sparse.csr_array, weights: Floats, lags: tuple[float, float], design: Design
) -> Contrasts:
    masses = kernel_masses(design, *lags)
    scales = np.zeros((len(masses), design.n_columns))
    scales[:, design.coef_columns] = masses.reshape(len(masses), -1)
    # Bets on each kernel and on their sum exist anyway.
    used = (masses * weights).reshape(-1, len(weights))
    covered = (np.count_nonzero(used, axis=1) <= 1).all() or (used == used[:, :1]).all()
    return Contrasts(matrix, scales, aimed=not covered)


def band_contrasts(fitted: Fitted, source: int, target: int, edges: Floats) -> Contrasts:
    """One pair's mean effect between each two of these lags."""
    remake = partial(_between_lags, source, target, edges)
    return remake(fitted.design)._replace(remake=fitted.search and remake)


def _between_lags(source: int, target: int, edges: Floats, design: Design) -> Contrasts:
    laws = [each.profile(each.index[target, source]).distribution for each in design.kernels]
    masses = np.column_stack([-np.diff(law.sf(edges)) for law in laws])
    columns = design.n_baseline + source * len(laws) + np.arange(len(laws))
    return Contrasts.alike(_rows_of(masses / np.diff(edges)[:, None], columns, design.n_columns))


def kernel_masses(design: Design, shortest: float, longest: float) -> Floats:
    """(D or 1, D, M): the share of each kernel's effect that falls between two lags."""
    if step := design.timeline.step:  # lag `l` holds the mass up to `l` steps
        shortest, longest = end_of_step(np.array([shortest, longest]), step) - step
    shape = 1 if design.shared else design.n_nodes, design.n_nodes
    masses = [each.kernel.cdf(longest) - each.kernel.cdf(shortest) for each in design.kernels]
    return np.dstack([np.broadcast_to(np.where(mass > 1e-12, mass, 0.0), shape) for mass in masses])
