"""The arguments that a stream is bound to once it has begun."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from .._baseline import PiecewiseBaseline
from .._events.bins import Bins, Timeline
from .._events.missing import LEFT_OVER
from .._events.terms import read_timeline
from .._features.design import Design
from .._features.pair_kernels import resolve_kernels
from .._input import Schema
from .._input.labels import label_array
from .._model.build import check_mask
from .._support.checks import check_level, check_numbers, check_unitless
from .._support.labelled import by_label
from .._support.storage import brief
from .._support.typing import Bools, Floats
from ..kernels import Exponential
from .layout import Layout
from .rounds import Dealer

# A target with P free parameters stores about this many bytes for each P ** 2, and a batch works
# on a copy.
_BYTES_AN_ENTRY, _MOST_BYTES = 600, 2e9


@dataclass(frozen=True, eq=False)
class Settings:
    n_nodes: int
    decays: Floats
    mask: Bools | None
    bins: Bins
    level: float

    @classmethod
    def read(cls, params: dict[str, Any], schema: Schema) -> "Settings":
        labels = schema.nodes.tolist()
        return cls(
            len(labels),
            _decays(params["decay"]),
            check_mask(by_label(params["mask"], "mask", labels), len(labels)),
            _bins(params["baseline"], schema),
            check_level("confidence_level", params["confidence_level"]),
        )

    def check_unchanged(self, params: dict[str, Any], schema: Schema) -> None:
        now, nodes = Settings.read(params, schema), params["nodes"]
        same = {
            "decay": np.array_equal(now.decays, self.decays),
            "nodes": nodes is None or label_array(nodes, "nodes").tolist() == schema.nodes.tolist(),
            "mask": np.array_equal(np.asarray(now.mask), np.asarray(self.mask)),
            "baseline": now.bins.period == self.bins.period
            and np.array_equal(now.bins.breaks, self.bins.breaks),
            "confidence_level": now.level == self.level,
        }
        if changed := [name for name, is_same in same.items() if not is_same]:
            raise ValueError(
                f"{changed[0]} has changed since the stream began, and its events are gone. Set "
                "it back, or call fit to start anew."
            )

    def check_size(self) -> None:
        design = self.design
        free = np.array([len(design.free_columns(node)) for node in range(self.n_nodes)])
        size = _BYTES_AN_ENTRY * (free**2).sum() + 8 * self.n_nodes * design.n_columns**2
        if size > _MOST_BYTES:
            raise ValueError(
                f"A stream of {self.n_nodes:,} nodes with up to {free.max():,} parameters each "
                f"would hold {size / 1e9:.3g} GB. Rule out edges with a mask, use fewer nodes, or "
                "use HawkesMLE."
            )

    @cached_property
    def design(self) -> Design:
        kernels = resolve_kernels(
            None, [Exponential(d) for d in self.decays.tolist()], self.n_nodes
        )
        return Design(self.n_nodes, kernels, None, Timeline((self.bins,)), mask=self.mask)

    @cached_property
    def layouts(self) -> list[Layout]:
        return [Layout.of(self.design, node, 1 - self.level) for node in range(self.n_nodes)]

    @cached_property
    def dealer(self) -> Dealer:
        return Dealer(self.design)

    @property
    def wait(self) -> float:
        """After a hole, for the effect of its unseen events to fade."""
        return float(-np.log(LEFT_OVER[0]) / self.decays.min())


def _decays(decay: Any) -> Floats:
    check_unitless("decay", decay)
    try:
        decays = np.atleast_1d(check_numbers("decay", decay, above=0)).copy()
    except (TypeError, ValueError):
        decays = np.zeros(0)
    if decays.ndim != 1 or not 0 < len(set(decays.tolist())) == len(decays):
        raise ValueError(
            f"decay must be a positive number, or a list of distinct ones; got {brief(decay)}. A "
            "stream keeps no events, so it cannot choose a decay, and it takes no other kernel "
            "and no decay by pair. HawkesMLE can choose one on an earlier recording."
        )
    return decays


def _bins(baseline: Any, schema: Schema) -> Bins:
    if isinstance(baseline, list | tuple) and len(baseline) == 1:
        baseline = baseline[0]
    if baseline is None:
        return Bins()
    if isinstance(baseline, PiecewiseBaseline):
        is_constant = isinstance(baseline.breaks, Integral) and baseline.breaks == 1
        if is_constant or baseline.period is not None:
            return read_timeline(baseline, schema, -np.inf, np.inf, 0.0).terms[0]
    raise ValueError(
        "A stream's baseline must be None or one PiecewiseBaseline with a period; got "
        f"{brief(baseline)}. For known rates, covariates, several terms or breaks that do not "
        "repeat, use HawkesMLE."
    )
