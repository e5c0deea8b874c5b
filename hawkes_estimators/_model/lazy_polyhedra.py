"""`confidence_polyhedron_`: each node's set, built when first asked for."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._confidence.concentration import Verdict, inequalities, verdict_on
from .._events.workers import Workers
from .._polyhedron import Polyhedron
from .intervals import build, warn_of_empty_sets
from .state import Fitted
from .tables import parameter_names


class LazyPolyhedra(Sequence[Polyhedron]):
    def __init__(self, fitted: Fitted, n_jobs: int | None, verbose: int) -> None:
        self._fitted = fitted
        self._worker_options = n_jobs, verbose
        self._rows: dict[int, Polyhedron] = {}

    def __len__(self) -> int:
        return self._fitted.design.n_nodes

    def __getitem__(self, index: Any) -> Any:
        try:
            nodes = range(len(self))[index]
        except IndexError:
            raise IndexError(f"There are {len(self)} nodes; got position {index}.") from None
        except TypeError:
            raise TypeError(f"Index by a node's position in nodes_; got {index!r}.") from None
        return self._get(nodes) if isinstance(nodes, range) else self._get([nodes])[0]

    def __iter__(self) -> Iterator[Polyhedron]:
        return iter(self[:])

    def __repr__(self) -> str:
        return f"<{len(self)} confidence polyhedra, {len(self._fitted.built)} built>"

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickled apart from its model, it becomes a plain list.
        return list, (self[:],)

    def _get(self, nodes: Sequence[int]) -> list[Polyhedron]:
        fitted = self._fitted
        fitted.require_events("confidence sets")
        if missing := [node for node in nodes if node not in fitted.built]:
            with Workers(fitted.recording, *self._worker_options) as workers:
                fitted.built.update(zip(missing, build(workers, fitted, missing), strict=True))
        new = [node for node in nodes if node not in self._rows]
        verdicts = {node: verdict_on(fitted.built[node], 1 - fitted.level) for node in new}
        warn_of_empty_sets(fitted, verdicts)
        self._rows.update({node: self._assemble(node, verdicts[node]) for node in new})
        return [self._rows[node] for node in nodes]

    def _assemble(self, node: int, verdict: Verdict) -> Polyhedron:
        fitted = self._fitted
        A, b = inequalities(fitted.built[node], 1 - fitted.level, verdict is Verdict.FITS)
        identity, free = np.eye(fitted.design.n_columns), fitted.design.free_columns(node)
        masked = np.delete(identity, free, axis=0)
        return Polyhedron(
            np.vstack([A @ identity[free], masked, -masked]),
            np.r_[b, np.zeros(2 * len(masked))],
            parameter_names(fitted),
        )
