"""The linear combinations of a node's parameters that a user asks to bound."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._events.grid import end_of_step
from .._features.design import Design
from .._support.checks import check_count
from .._support.typing import Bools, Floats, Ints
from .state import Fitted


class Contrasts(NamedTuple):
    """Target `i` wants `(matrix * scales[i]) @ theta`."""

    matrix: Floats  # (Q, P)
    scales: Floats  # (D, P), or one row for all
    aimed: bool = False  # whether they need bets of their own
    remake: "Callable[[Design], Contrasts] | None" = None  # if they move with a fitted kernel

    @classmethod
    def alike(cls, matrix: Floats) -> "Contrasts":
        return cls(matrix, np.ones((1, matrix.shape[1])))

    def on_free_columns(self, design: Design, target: int) -> Floats:
        """Under this design's kernel, without those that the mask leaves nothing of."""
        moved, columns = (
            self if self.remake is None else self.remake(design),
            design.free_columns(target),
        )
        own = moved.matrix * moved.scales[target % len(moved.scales)]
        uses, scaled = self._pattern()
        free = (uses * scaled[target % len(scaled)])[:, columns].any(axis=1)
        return np.ascontiguousarray(own[free][:, columns])

    def free(self, design: Design) -> Bools:
        """(D, Q): whether each involves a parameter that the mask leaves free."""
        allowed, (uses, scaled) = np.zeros((design.n_nodes, design.n_columns)), self._pattern()
        for target, row in enumerate(allowed):
            row[design.free_columns(target)] = 1.0
        return (allowed * scaled) @ uses.T.astype(float) > 0

    def _pattern(self) -> tuple[Bools, Bools]:
        """Where `matrix` and `scales` count. Another kernel may have mass where this has none."""
        uses = self.matrix != 0
        if self.remake is None:
            return uses, self.scales != 0
        uses[~uses.any(axis=1)] = uses.any(axis=0)
        return uses, np.ones(self.scales.shape, dtype=bool)

    def estimates(self, theta: Floats, nodes: Ints) -> Floats:
        return (theta * self.scales)[nodes] @ self.matrix.T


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
    matrix = np.zeros((n_nodes, design.n_columns))
    matrix[:, design.coef_columns] = np.kron(np.eye(n_nodes), weights)
    if lags is None:
        return Contrasts.alike(matrix)
    remake = partial(_at_lags, matrix, weights, fitted.schema.lag_range(lags))
    wanted = remake(design)._replace(remake=fitted.search and remake)
    if not wanted.free(replace(design, mask=None)).any():
        raise ValueError(f"The kernel has no effect at lags={lags!r}.")
    return wanted


def _at_lags(
    matrix: Floats, weights: Floats, lags: tuple[float, float], design: Design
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
    matrix, first = (
        np.zeros((len(masses), design.n_columns)),
        design.n_baseline + source * len(laws),
    )
    matrix[:, first : first + len(laws)] = masses / np.diff(edges)[:, None]
    return Contrasts.alike(matrix)


def kernel_masses(design: Design, shortest: float, longest: float) -> Floats:
    """(D or 1, D, M): the share of each kernel's effect that falls between two lags."""
    if step := design.timeline.step:  # lag `l` holds the mass up to `l` steps
        shortest, longest = end_of_step(np.array([shortest, longest]), step) - step
    shape = 1 if design.shared else design.n_nodes, design.n_nodes
    masses = [each.kernel.cdf(longest) - each.kernel.cdf(shortest) for each in design.kernels]
    return np.dstack([np.broadcast_to(np.where(mass > 1e-12, mass, 0.0), shape) for mass in masses])
