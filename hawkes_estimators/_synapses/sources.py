"""The correlograms of one target with all its sources, and their models."""

from collections.abc import Iterator

import numpy as np

from .._jitter.artefacts import dead_time
from .._jitter.axis import Axis
from .._jitter.correlogram import Correlogram
from .._support.typing import Floats
from .bars import MS, Scale, reach_of
from .evidence import Screen, screen_past_rivals
from .habits import Habits
from .pair import Fit, Pair, PairModel
from .priors import priors_for

# Log Bayes factors.
_WORTH_A_FIT = 1.0  # the rough one at which a pair gets the full model...
_MAY_GAIN = 1.5  # ...if it is within this of what an edge needs
_STANDS_OUT = 6.0  # the rough one from which an effect's size can be trusted
_EXPLAINS = 3.0  # at which a source is sure enough to explain weaker ones

_MOST_EXPLAINING = 12  # sources; weaker ones explain little, and each costs a correlogram a pair
_N_END = 20  # cells at each end of a correlogram, which give its level
_ARTEFACTS = 8.5  # the lags within which a dead time is sought
_DOUBLES = 0.3  # spikes of one cell within this lag are one spike, counted twice


class Sources:
    """Without `habits`, the priors are those that hold before any survey."""

    def __init__(
        self, axis: Axis, target: int, delays: tuple[float, float], habits: Habits | None = None
    ) -> None:
        step = (axis.frame.step or 0.0) / MS
        self.axis, self.target, self.delays = axis, target, delays
        self.priors = priors_for(step, *delays)
        self.priors = self.priors if habits is None else habits.applied_to(self.priors)
        needed = 0.0 if habits is None else -habits.log_odds
        self.bars, self._worth_a_fit = self.priors.bars, max(_WORTH_A_FIT, needed - _MAY_GAIN)
        self._spikes = axis.tested(target, reach_of(delays[1]) * MS).times
        self.counts = self.bars.count_all(axis, self._spikes)
        self.counts[target] = 0.0
        scratch, group = axis.recording.scratch, axis.recording.group_of(target)
        if ("seen", group) not in scratch:
            scratch["seen", group] = axis.n_seen(target)
        if "patterns" not in scratch:
            scratch["patterns"] = np.array([self._pattern(k) for k in range(len(self.counts))])
        self._is_double = np.abs(self.bars.cell_lags) <= _DOUBLES
        self._patterns: Floats = scratch["patterns"]
        doubles = self._patterns[:, self._is_double].sum(axis=1)
        copies = 1 + np.maximum(doubles, 0)
        self._clumps = copies * copies[target]
        self.n_spikes: Floats = scratch["seen", group]
        self.n_causes = self.n_spikes * copies  # a caused spike pairs with every copy of its cause
        self.scale = Scale.of(self.bars, self.counts, self._clumps[:, None])
        self.heights = self.scale.of_counts(self.counts)
        self.rough: Screen = screen_past_rivals(self.priors, self.heights)

    def models(self, also: int | None = None) -> Iterator[tuple[int, PairModel]]:
        """Of the promising sources, and `also`. The strongest come first, and explain later ones:
        an indirect edge is weaker than the last link of its path.
        """
        rough = self.rough
        parents: list[tuple[int, Floats]] = []
        is_promising = (rough.log_factors >= self._worth_a_fit) & (self.n_spikes > 0)
        is_promising[self.target] = False
        for source in np.lexsort((-np.abs(rough.sizes), rough.log_factors < _STANDS_OUT)).tolist():
            if is_promising[source] or source == also:
                model = PairModel(self.priors, self._pair(source, parents))
                may_explain = is_promising[source] and len(parents) < _MOST_EXPLAINING
                if may_explain and model.log_factor >= _EXPLAINS:
                    parents.append((source, self._effect_by_cell(source, model.fit)))
                yield source, model

    def _effect_by_cell(self, source: int, fit: Fit) -> Floats:
        """For each of the source's spikes. Where it is high, the counts show it finer than bars."""
        lags, background = self.bars.cell_lags, self.bars.scatter(fit.background)
        is_high = (lags > fit.core[0]) & (lags < fit.core[1])
        effect = np.where(is_high, self.cells(source) - background, self.bars.scatter(fit.effect))
        return effect / self.n_causes[source]

    def cells(self, source: int) -> Floats:
        return self.bars.count_cells(self.axis, self.axis.events_on(source), self._spikes)

    def close_up(self, source: int) -> tuple[Correlogram, float]:
        """A fine correlogram, and the lag on the axis within which it shows artefacts."""
        near, frame = _ARTEFACTS * MS / self.axis.frame.unit, self.axis.frame
        reach = reach_of(self.delays[1]) * MS / frame.unit
        trains = self.axis.events_on(source), self._spikes
        return Correlogram.of(*trains, reach, near, frame.step is not None), near

    def _pair(self, source: int, parents: list[tuple[int, Floats]]) -> Pair:
        axis, explained = self.axis, np.zeros(self.bars.n_cells)
        for parent, effect in parents:
            between = self.bars.count_cells(axis, axis.events_on(source), axis.events_on(parent))
            # What is flat or slow is background in any case.
            level = np.linspace(between[:_N_END].mean(), between[-_N_END:].mean(), len(between))
            explained += np.convolve(between - level, effect, "same")
        gap = dead_time(*self.close_up(source), axis.frame.step is not None) * axis.frame.unit / MS
        patterns = self._patterns[[source, self.target]] * ~self._is_double
        counts, clump = self.counts[source], float(self._clumps[source])
        return Pair(counts, clump, patterns, self.bars.gather(explained), gap)

    def _pattern(self, node: int) -> Floats:
        """By cell of lag: a node's other spikes around each of its own, beyond the usual number."""
        spikes = self.axis.events_on(node)
        counts = self.bars.count_cells(self.axis, spikes, spikes)
        counts[len(counts) // 2] -= len(spikes)
        return (counts - counts[: len(counts) // 8].mean()) / max(len(spikes), 1)
