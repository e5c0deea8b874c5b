"""A user's kernel, checked against the network and resolved pair by pair."""

import copy
from typing import Any

import numpy as np

from .._lags.profiles import Profile
from .._support.typing import Ints
from ..kernels import Exponential, _Kernel


class PairKernels:
    """One kernel's profile for every pair; pairs with equal parameters share it."""

    def __init__(self, kernel: _Kernel, n_nodes: int, whole: _Kernel | None = None) -> None:
        self.kernel = kernel
        self.whole = whole  # the user's kernel, if this is its first part
        self.n_nodes = n_nodes
        values = self.kernel._values()
        for value in values:
            if value.shape not in ((), (n_nodes, n_nodes)):
                raise ValueError(
                    f"Each parameter of the {type(kernel).__name__} kernel must be a number or "
                    f"have shape ({n_nodes}, {n_nodes}), one value a pair; got shape {value.shape}."
                )
        self.shared = all(value.ndim == 0 for value in values)
        if self.shared:
            self._settings = np.array([values], dtype=float)
            self.index: Ints = np.broadcast_to(0, (n_nodes, n_nodes))
        else:
            by_pair = np.stack(np.broadcast_arrays(*values), axis=-1).reshape(-1, len(values))
            self._settings, index = np.unique(by_pair, axis=0, return_inverse=True)
            self.index = index.reshape(n_nodes, n_nodes)
        self._profiles: dict[int, Profile] = {}

    def profile(self, index: int) -> Profile:
        if index not in self._profiles:
            self._profiles[index] = self.kernel._profile(*self._settings[index].tolist())
        return self._profiles[index]

    def groups(self, target: int) -> list[tuple[Profile, Ints]]:
        """Each distinct profile that acts on `target`, with the sources that use it."""
        row = self.index[target]
        distinct = [0] if self.shared else np.unique(row).tolist()
        return [(self.profile(index), np.flatnonzero(row == index)) for index in distinct]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.kernel, self.n_nodes, self.whole)


def resolve_kernels(
    decay: Any, kernel: Any, n_nodes: int, labels: list[Any] | None = None
) -> tuple[PairKernels, ...]:
    """Without the nodes' `labels`, the parameters are taken to be in their order already."""
    kernels = copy.deepcopy(list_kernels(decay, kernel))  # set_params changes the user's in place
    return tuple(
        PairKernels(part, n_nodes, None if place else whole)
        for whole in (each if labels is None else each._by_label(labels) for each in kernels)
        for place, part in enumerate(whole._parts())
    )


def list_kernels(decay: Any, kernel: Any) -> list[_Kernel]:
    """The kernels meant by the `decay` and `kernel` arguments, of which one is None."""
    if decay is not None and kernel is not None:
        raise ValueError("Give either a numeric decay or a kernel, not both.")
    if decay is None and kernel is None:
        raise ValueError("Give either a numeric decay or a kernel.")
    if kernel is None:
        kernel = Exponential(decay)
    kernels = list(kernel) if isinstance(kernel, list | tuple) else [kernel]
    if not kernels:
        raise ValueError("kernel is an empty list; it needs at least one kernel.")
    for each in kernels:
        if not isinstance(each, _Kernel):
            raise ValueError(
                "kernel must be Exponential, Gamma, Gaussian, PowerLaw, Histogram or Distribution "
                "(which wraps a SciPy distribution) from hawkes_estimators.kernels, or a list of "
                f"them; got {each!r}."
            )
    return kernels
