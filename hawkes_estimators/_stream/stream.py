"""All that a stream remembers. Taking a batch gives a new one, so a failure changes nothing."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._events.recording import Events
from .._features.carried import Carried
from .._input import Schema
from .._parallel.workers import single_threaded_blas
from .._support.warn import warn_of_data
from .intake import Batch, read_batch, window_of
from .rounds import Backlog
from .settings import Settings
from .targets import Target

# A warning is due once so many holes have cost this share of the observed time.
_FEWEST_HOLES, _MOST_WAITED = 5, 0.5


@dataclass(frozen=True, eq=False)
class Stream:
    schema: Schema
    settings: Settings
    backlog: Backlog
    targets: list[Target]
    start: float  # NaN until a start_time or an event has come
    end: float
    n_holes: int = 0
    observed: float = 0.0  # the time outside the holes...
    waited: float = 0.0  # ...and the part of it that did not count
    waits_too_much: bool = False  # whether that has ever been most of it
    fitted_table: str = ""  # the digest of the last batch, if `fit` took it

    @classmethod
    def beginning(cls, batch: Batch, settings: Settings, start: float, end: float) -> "Stream":
        decays, opening = settings.decays, 0.0 if np.isnan(start) else start
        earliest = batch.table.times.min(initial=opening)
        backlog = Backlog(
            Carried(float(earliest), decays, np.zeros((settings.n_nodes, len(decays)))),
            Events.none(),
            opening,
            np.array([[opening, np.inf]]),
        )
        targets = [Target.starting(layout, opening) for layout in settings.layouts]
        return cls(batch.schema, settings, backlog, targets, start, end)

    @property
    def has_begun(self) -> bool:
        return not np.isnan(self.start)

    def after_hole(self, start: float) -> "Stream":
        backlog = self.backlog.with_hole(self.end, start + self.settings.wait)
        return replace(self, backlog=backlog, end=start, n_holes=self.n_holes + 1)

    def advanced(self, batch: Batch, end: float) -> "Stream":
        """Settle the rounds that end before `end`. More events may yet come at that very time."""
        settings, targets = self.settings, self.targets
        backlog = self.backlog.extended(batch.table.times, batch.table.nodes)
        observed = self.observed + end - self.end
        waited = self.waited + min(max(backlog.trusted[-1, 0], self.end), end) - self.end
        too_much = self.n_holes >= _FEWEST_HOLES and waited > _MOST_WAITED * observed
        if backlog.round_end() < end:
            targets = copy.deepcopy(targets)
            with single_threaded_blas():
                while (round_end := backlog.round_end()) < end:
                    played, backlog = settings.dealer.deal(backlog, round_end)
                    if played is not None:
                        for node, layout in enumerate(settings.layouts):
                            targets[node].settle(layout, played, node)
        return replace(
            self,
            schema=batch.schema,
            backlog=backlog.compact(end),
            targets=targets,
            end=end,
            observed=observed,
            waited=waited,
            waits_too_much=self.waits_too_much or bool(too_much),
            fitted_table="",
        )


def take(
    stream: Stream | None, params: dict[str, Any], X: Any, start: Any, end: Any, whole: bool
) -> Stream:
    """The stream after this batch; a new one for None. A `whole` one is from `fit`."""
    has_begun = stream is not None and stream.has_begun
    batch = read_batch(stream.schema if stream else None, has_begun, params, X, start, end)
    reached = -np.inf
    if stream is not None:
        stream.settings.check_unchanged(params, stream.schema)
        if stream.fitted_table and stream.fitted_table == batch.digest():
            # scikit-learn requires that partial_fit take the table that fit has just had.
            warn_of_data("X is the table that fit has just taken, so it was not taken again.")
            return stream
        reached = stream.end
        if not has_begun and reached > -np.inf:  # its clock was a stand-in
            last = stream.schema.clock.restore(np.array([reached]))
            reached = float(batch.schema.to_internal(last, "The last end_time")[0])
    start, end = window_of(batch, reached)
    if stream is not None and has_begun:
        return (stream if np.isnan(start) else stream.after_hole(start)).advanced(batch, end)

    settings = Settings.read(params, batch.schema)
    settings.check_size()
    start = batch.start if np.isnan(start) else start
    if np.isnan(start) and not len(batch.table.times):
        return Stream.beginning(batch, settings, start, end)
    start = float(batch.table.times.min()) if np.isnan(start) else start
    begun = Stream.beginning(batch, settings, start, start).advanced(batch, end)
    return replace(begun, fitted_table=batch.digest()) if whole else begun
