"""All that a fit leaves behind, and its plain, versioned form for pickling."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._confidence.bets import Constraints
from .._events.bins import Bins
from .._events.recording import Events, Recording, Windows, observe
from .._features.design import Design
from .._features.network import Network
from .._features.pair_kernels import resolve_kernels
from .._input import Schema
from .._support.typing import Floats


@dataclass(frozen=True, eq=False)
class Fitted:
    schema: Schema
    sequence_labels: np.ndarray | None
    windows: Windows
    max_gap: float | None
    recording: Recording
    network: Network
    log_likelihood: float
    n_iter: int
    level: float
    polyhedron: str
    l1_penalty: float
    built: dict[int, Constraints] = field(default_factory=dict)  # the polyhedra asked for so far

    @property
    def design(self) -> Design:
        return self.network.design

    @property
    def theta(self) -> Floats:
        return self.network.theta

    @property
    def has_events(self) -> bool:
        return bool(len(self.windows.start))

    def require_events(self, purpose: str) -> None:
        if not self.has_events:
            raise ValueError(
                f"A model from from_params has seen no events, so it has no {purpose}."
            )

    def instant(self, value: Any, name: str) -> float:
        """One of the user's times, on the internal clock."""
        time = self.schema.to_internal(value, name)
        if time.ndim:
            raise ValueError(f"{name} must be a single time; got shape {time.shape}.")
        return float(time)

    def default_start(self) -> float:
        """Time 0; or the start of the window for dates, whose zero is arbitrary."""
        if self.schema.clock.kind in ("naive", "aware"):
            return float(np.nanmin(self.windows.start))
        return self.instant(0, "start_time")

    def to_state(self) -> dict[str, Any]:
        design = self.design
        return {
            "schema": self.schema.to_state(),
            "sequence_labels": self.sequence_labels,
            "events": self.recording.events._asdict(),
            "windows": self.windows._asdict(),
            "max_gap": self.max_gap,
            "kernels": [each.kernel for each in design.kernels],
            "known_baseline": design.known_baseline,
            "bins": dict(vars(design.bins)),
            "population_decay": design.population_decay,
            "mask": design.mask,
            "theta": self.theta,
            "log_likelihood": self.log_likelihood,
            "n_iter": self.n_iter,
            "level": self.level,
            "polyhedron": self.polyhedron,
            "l1_penalty": self.l1_penalty,
            "built": {target: row._asdict() for target, row in self.built.items()},
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Fitted":
        schema = Schema.from_state(state["schema"])
        n_nodes, bins, windows = (
            len(schema.nodes),
            Bins(**state["bins"]),
            Windows(**state["windows"]),
        )
        design = Design(
            n_nodes,
            resolve_kernels(None, state["kernels"], n_nodes),
            state["known_baseline"],
            bins,
            state["population_decay"],
            state["mask"],
        )
        return cls(
            schema,
            state["sequence_labels"],
            windows,
            state["max_gap"],
            observe(Events(**state["events"]), n_nodes, windows, state["max_gap"], bins),
            Network(design, state["theta"]),
            state["log_likelihood"],
            state["n_iter"],
            state["level"],
            state["polyhedron"],
            state["l1_penalty"],
            {target: Constraints(**row) for target, row in state["built"].items()},
        )
