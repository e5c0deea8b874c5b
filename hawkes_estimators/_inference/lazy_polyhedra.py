"""`confidence_polyhedron_`: each node's set, built when first asked for."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._confidence.concentration import Verdict, inequalities
from .._confidence.kernel_error import enclose
from .._diagnostics.verdicts import misfits, steep_tangents, warn_of_intervals, warn_of_penalty
from .._model.state import Fitted
from .._parallel.workers import Workers
from .._polyhedron import Polyhedron
from .._shared_bets import bounds as shared
from .._support.typing import Floats
from .fitted_kernels import allowances, kernel_findings
from .intervals import build, list_targets, make_builder
from .rows import Judged, judged_sets
from .tables import parameter_names


class Polyhedra(Sequence[Polyhedron]):
    """Builds each from the inequalities that a subclass gives."""

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted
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
        built = self._rows.keys() | self._fitted.built.keys()
        return f"<{len(self)} confidence polyhedra, {len(built)} built>"

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickled apart from its model, it becomes a plain list.
        return list, (self[:],)

    @abstractmethod
    def _inequalities(self, nodes: list[int]) -> dict[int, tuple[Floats, Floats]]:
        """`A` and `b` of each node, over its free columns."""

    def _get(self, nodes: Sequence[int]) -> list[Polyhedron]:
        if new := [node for node in nodes if node not in self._rows]:
            for node, (A, b) in self._inequalities(new).items():
                self._rows[node] = self._with_masked(node, A, b)
        return [self._rows[node] for node in nodes]

    def _with_masked(self, node: int, A: Floats, b: Floats) -> Polyhedron:
        fitted = self._fitted
        free, size = fitted.design.free_columns(node), fitted.design.n_columns
        masked, spread = np.delete(np.eye(size), free, axis=0), np.zeros((len(A), size))
        spread[:, free] = A
        return Polyhedron(
            np.vstack([spread, masked, -masked]),
            np.r_[b, np.zeros(2 * len(masked))],
            parameter_names(fitted),
        )


class LazyPolyhedra(Polyhedra):
    def __init__(self, fitted: Fitted, n_jobs: int | None, verbose: int) -> None:
        super().__init__(fitted)
        self._worker_options = n_jobs, verbose

    def _inequalities(self, nodes: list[int]) -> dict[int, tuple[Floats, Floats]]:
        self._fitted.require_events("confidence sets")
        with Workers(self._fitted.recording, *self._worker_options) as workers:
            return self._build(workers, nodes)

    def _build(self, workers: Workers, nodes: list[int]) -> dict[int, tuple[Floats, Floats]]:
        fitted, eps = self._fitted, 1 - self._fitted.level
        if fitted.polyhedron != "exact":
            warn_of_penalty(fitted)
        rates = dict.fromkeys(nodes, eps)
        allowed = allowances(workers, fitted, rates, eps, moving=False)
        targets = list_targets(fitted, rates, allowed, borrow=True)
        targets = [t for t in targets if t.drop is None or t.node not in fitted.hulls]
        sets: dict[int, list[Judged]] = defaultdict(list)
        steep, builder = [], make_builder(workers, fitted)
        for target, built in zip(targets, build(workers, fitted, targets), strict=True):
            sets[target.node] += judged_sets(target, built, eps, eps)
            if target.drop is None:
                fitted.built[target.node] = built
                steep += [target.node] * builder.is_steep(target, built)
        judged = {node: (own.verdict, own.widened) for node, (own, *_) in sets.items()}
        unshared, unidentified = kernel_findings(fitted, allowed)
        states = [steep_tangents(fitted, steep), *misfits(fitted, judged, can_widen=False)]
        warn_of_intervals(fitted, [unshared], [*states, unidentified])
        return {node: self._assemble(node, each) for node, each in sets.items()}

    def _assemble(self, node: int, sets: list[Judged]) -> tuple[Floats, Floats]:
        fitted, eps, own = self._fitted, 1 - self._fitted.level, sets[0]
        is_shared = shared.holds(own.constraints)
        if sets[1:] and own.verdict is not Verdict.REJECTED and node not in fitted.hulls:
            around = shared.enclose if is_shared else enclose
            fitted.hulls[node] = around([(each.constraints, each.verdict) for each in sets], eps)
        if node in fitted.hulls:
            return fitted.hulls[node]
        if is_shared:
            return shared.inequalities(own.constraints, eps, own.verdict)
        return inequalities(own.constraints, eps, own.verdict.keeps_signs)
