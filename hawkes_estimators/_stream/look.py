"""A stream's results as of its last batch."""

import copy
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._confidence.concentration import Verdict, bound_row, inequalities
from .._confidence.constraints import Constraints
from .._events.recording import Events, fill_windows, observe
from .._features.network import Network
from .._inference.intervals import SCOPES, Request, node_shares, tabulate
from .._inference.lazy_polyhedra import Polyhedra
from .._model.contrasts import Contrasts
from .._model.futures import ScoreNoise
from .._model.state import Fitted
from .._parallel.workers import single_threaded_blas
from .._support.checks import check_choice
from .._support.edge_table import adjust_for_fdr, edge_frame
from .._support.typing import Floats, Ints
from .layout import BASELINE
from .regime import Regime
from .stream import Stream
from .targets import Target


class Look:
    """The round in progress is played on a copy, so that looking changes nothing."""

    def __init__(self, stream: Stream) -> None:
        self.stream = stream

    @cached_property
    @single_threaded_blas()
    def regimes(self) -> list[Regime]:
        stream, settings = self.stream, self.stream.settings
        regimes, played = copy.deepcopy([each.regime for each in stream.targets]), None
        if stream.has_begun and stream.end > stream.backlog.settled:
            played, _ = settings.dealer.deal(stream.backlog, stream.end)
        for node, (regime, layout) in enumerate(zip(regimes, settings.layouts, strict=True)):
            if played is not None:
                regime.play(layout, played, node)
            regime.fit.maximise(layout.n_bins)
        return regimes

    @cached_property
    def fitted(self) -> Fitted:
        """As of a model with known parameters, which has no events either."""
        settings, none = self.stream.settings, np.zeros(0)
        design, events = settings.design, Events.none()
        pairs = zip(settings.layouts, self.regimes, strict=True)
        theta = np.array([layout.spread(regime.fit.theta) for layout, regime in pairs])
        windows = fill_windows(events, none, none)
        recording = observe(events, design.n_nodes, windows, None, design.timeline)
        parts = windows, None, recording, Network(design, theta), np.nan, 0, settings.level
        return Fitted(self.stream.schema, None, *parts, "exact", 0.0, is_stream=True)

    def reported_set(self, node: int, eps: float) -> Constraints:
        layout, target = self.stream.settings.layouts[node], self.stream.targets[node]
        return self.regimes[node].reported_set(layout, eps, target.is_rejected)

    @single_threaded_blas()
    def bounds(self, wanted: Contrasts, nodes: Ints, request: Request) -> Floats:
        """(3, nodes, contrasts): lower bounds, upper bounds and p-values."""
        if request.method != "concentration":
            raise ValueError(
                f'A stream has only method="concentration"; got {request.method!r}. Asymptotic and '
                "robust intervals hold for one look that was fixed in advance. Use HawkesMLE."
            )
        scope = check_choice("simultaneous", request.simultaneous, SCOPES)
        settings = self.stream.settings
        free = wanted.free(settings.design)
        shares, rows = node_shares(free, scope), {}
        for node in nodes[free[nodes].any(axis=1)].tolist():
            eps = request.eps * shares[node]
            rows[node] = bound_row(
                self.reported_set(node, eps),
                wanted.on_free_columns(settings.design, node),
                eps,
                Verdict.FITS,
                jointly=scope != "none",
                test=shares[node] * request.test,
            )
        return tabulate(rows, free, shares, request.eps, positive=True)[:, nodes]

    def edge_table(
        self, wanted: Contrasts, nodes: Ints, request: Request, correction: Any
    ) -> pd.DataFrame:
        request, fitted = request.for_tests(correction), self.fitted
        lower, upper, p_values = self.bounds(wanted, nodes, request)
        if correction == "fdr" and (tested := wanted.free(fitted.design)[nodes]).any():
            p_values[tested] = adjust_for_fdr(p_values[tested], e_values=True)
        estimates = wanted.estimates(fitted.theta, nodes)
        return edge_frame(
            fitted.schema.nodes, nodes, estimates, lower, upper, p_values, request.eps
        )

    def change_table(self) -> pd.DataFrame:
        schema, labels = self.stream.schema, self.stream.schema.nodes.tolist()
        targets = enumerate(self.stream.targets)
        found = [(change, node) for node, each in targets for change in each.changes]
        found.sort(key=lambda pair: pair[0].time)
        changes, nodes = [pair[0] for pair in found], np.array([pair[1] for pair in found], int)
        sources = [None if each.source == BASELINE else labels[each.source] for each in changes]
        return pd.DataFrame(
            {
                "time": self._user_times([each.time for each in changes]),
                "source": pd.Series(sources, dtype=object),
                "target": schema.nodes[nodes],
                "direction": np.array(["down", "up"])[[int(each.rises) for each in changes]],
            }
        )

    def diagnosis_table(self) -> pd.DataFrame:
        schema, targets = self.stream.schema, self.stream.targets
        return pd.DataFrame(
            {
                "node": schema.nodes,
                "since": self._user_times([each.start for each in self.regimes]),
                "n_events": [each.fit.n_events for each in self.regimes],
                "confidence_set": list(map(Target.state, targets, self.regimes)),
                "dispersion": [each.dispersion for each in self.regimes],
            }
        )

    def _user_times(self, times: list[float]) -> pd.Series:
        """After months of seconds, a float's nanoseconds are noise."""
        column = pd.Series(self.stream.schema.clock.restore(np.array(times, dtype=float)))
        if getattr(column.dtype, "tz", None):  # a local time may be ambiguous
            return column.dt.tz_convert("UTC").dt.round("us").dt.tz_convert(column.dtype.tz)
        return column.dt.round("us") if column.dtype.kind in "Mm" else column

    def score_noises(self) -> Iterator[ScoreNoise]:
        for regime in self.regimes:
            values, vectors = np.linalg.eigh(regime.fit.information())
            yield ScoreNoise(regime.fit.score(), np.sqrt(values.clip(0))[:, None] * vectors.T)


class StreamPolyhedra(Polyhedra):
    def __init__(self, look: Look) -> None:
        super().__init__(look.fitted)
        self._look = look

    def _inequalities(self, nodes: list[int]) -> dict[int, tuple[Floats, Floats]]:
        eps = 1 - self._fitted.level
        return {k: inequalities(self._look.reported_set(k, eps), eps, True) for k in nodes}
