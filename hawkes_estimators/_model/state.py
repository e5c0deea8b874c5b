"""All that a fit leaves behind, and its plain, versioned form for pickling."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._confidence.constraints import Constraints
from .._confidence.kernel_error import allow_for
from .._events.bins import Bins, Timeline
from .._events.grid import round_up
from .._events.observed import Observed
from .._events.recording import Events, Recording, Windows, observe
from .._features.design import Design
from .._features.marks import MarkLaw
from .._features.network import Network
from .._features.pair_kernels import resolve_kernels
from .._fit.profile import Search
from .._input import Schema
from .._shared_bets.accounts import Account
from .._shared_bets.normals import Normals
from .._support.typing import Floats
from ..kernels import Exponential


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
    search: Search | None = None  # None if the kernels and the effect of marks were given
    observed_given: bool = False  # as an argument, and so for later tables too
    built: dict[int, Constraints] = field(default_factory=dict)  # the polyhedra asked for so far...
    hulls: dict[int, tuple[Floats, Floats]] = field(default_factory=dict)  # ...over several kernels
    # Of a model from before format 3, which does not tell what was searched: whether its intervals
    # may be too narrow, and (S, D, P) how `theta` moves with the error of a fitted shape.
    outdated: bool = False
    shifts: Floats | None = None
    misfit_cause: str = ""  # what the fit warned of that would spoil the intervals, and its remedy
    is_stream: bool = False  # then it holds no events, and no sets either
    # Kept between calls, and not stored.
    remembered: dict[tuple[Design, int], Constraints] = field(default_factory=dict)
    accounts: dict[tuple[Design, int], Account] = field(default_factory=dict)
    allowances: dict[Any, Any] = field(default_factory=dict)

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
        if self.is_stream:
            raise ValueError(f"A stream keeps no events, so it has no {purpose}.")
        if not self.has_events:
            raise ValueError(
                f"A model from from_params has seen no events, so it has no {purpose}."
            )

    def instant(self, value: Any, name: str) -> float:
        """One of the user's times, on the internal clock; on a grid, the next point."""
        time = self.schema.to_internal(value, name)
        if time.ndim:
            raise ValueError(f"{name} must be a single time; got shape {time.shape}.")
        return float(round_up(time, self.recording.step))

    def default_start(self) -> float:
        """Time 0; or the start of the window for dates, whose zero is arbitrary."""
        if self.schema.clock.kind in ("naive", "aware"):
            return float(np.nanmin(self.windows.start))
        return self.instant(0, "start_time")

    def to_state(self) -> dict[str, Any]:
        design, observed, law = self.design, self.recording.observed, self.network.mark_law
        return {
            "schema": self.schema.to_state(),
            "sequence_labels": self.sequence_labels,
            "events": self.recording.events._asdict(),
            "windows": self.windows._asdict(),
            "max_gap": self.max_gap,
            "kernels": design.user_kernels,
            "known_baseline": design.known_baseline,
            "terms": [dict(vars(term)) for term in design.timeline.terms],
            "step": design.timeline.step,
            "observed": None if observed is None else observed._asdict(),
            "observed_given": self.observed_given,
            "mark_effect": design.mark_effect,
            "mark_law": None if law is None else law._asdict(),
            "positive": design.positive,
            "dispersion": self.network.dispersion,
            "dispersion_given": design.dispersion,
            "search": self.search and self.search._asdict(),
            "outdated": self.outdated,
            "shifts": self.shifts,
            "misfit_cause": self.misfit_cause,
            "population_decay": design.population_decay,
            "mask": design.mask,
            "theta": self.theta,
            "log_likelihood": self.log_likelihood,
            "n_iter": self.n_iter,
            "level": self.level,
            "polyhedron": self.polyhedron,
            "l1_penalty": self.l1_penalty,
            "built": {target: _stored(row) for target, row in self.built.items()},
            "hulls": self.hulls,
        }

    @classmethod
    def from_state(cls, state: dict[str, Any], arguments: dict[str, Any]) -> "Fitted":
        """`arguments` are the estimator's."""
        schema = Schema.from_state(state["schema"])
        state = state if "terms" in state else _from_format_1(state)
        n_nodes, windows, law = len(schema.nodes), Windows(**state["windows"]), state["mark_law"]
        timeline = Timeline(tuple(Bins(**term) for term in state["terms"]), state["step"])
        observed = state["observed"] and Observed(**state["observed"])
        design = Design(
            n_nodes,
            resolve_kernels(None, state["kernels"], n_nodes),
            state["known_baseline"],
            timeline,
            state["population_decay"],
            state["mask"],
            state["mark_effect"],
            state["positive"],
            state.get("dispersion_given"),
        )
        state = state if "search" in state else _from_format_2(state, arguments, design)
        return cls(
            schema,
            state["sequence_labels"],
            windows,
            state["max_gap"],
            observe(
                Events(**state["events"]), n_nodes, windows, state["max_gap"], timeline, observed
            ),
            Network(design, state["theta"], law and MarkLaw(**law), state.get("dispersion")),
            state["log_likelihood"],
            state["n_iter"],
            state["level"],
            state["polyhedron"],
            state["l1_penalty"],
            state["search"] and Search(**state["search"]),
            state["observed_given"],
            {target: _restored(row) for target, row in state["built"].items()},
            dict(state["hulls"]),
            state["outdated"],
            state["shifts"],
            state.get("misfit_cause", ""),
        )


def _stored(row: Constraints) -> dict[str, Any]:
    return row.to_state() | ({"A": row.A.to_state()} if isinstance(row.A, Normals) else {})


def _restored(state: dict[str, Any]) -> Constraints:
    A = state["A"]
    return Constraints.from_state(
        state | {"A": Normals.from_state(A) if isinstance(A, dict) else A}
    )


def _from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    absent = dict.fromkeys(["observed", "mark_effect", "mark_law", "shifts"])
    return (
        state
        | absent
        | {"terms": [state["bins"]], "step": 0.0, "observed_given": False, "positive": True}
    )


def _from_format_2(
    state: dict[str, Any], arguments: dict[str, Any], design: Design
) -> dict[str, Any]:
    """Its polyhedra had the shifts folded in, which are now applied when they are read."""
    built, shifts = {}, state["shifts"]
    for node, row in state["built"].items():
        own = None if shifts is None else shifts[:, node, design.free_columns(node)]
        twice = allow_for(Constraints(**row), own, 1 - state["level"]).log_wealth
        built[node] = row | {"log_wealth": 2 * row["log_wealth"] - twice}
    kernel = arguments["kernel"] or Exponential(arguments["decay"])
    kernels = kernel if isinstance(kernel, list | tuple) else [kernel]
    searched = shifts is not None or any(getattr(each, "_automatic", False) for each in kernels)
    outdated = searched or (bool(built) and not design.positive)
    return state | {"search": None, "built": built, "hulls": {}, "outdated": outdated}
