"""All the sources of one target."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from .._jitter.artefacts import dead_time
from .._jitter.axis import Axis, Frame
from .._jitter.cautions import Caution, cautions_of, copies_of
from .._jitter.correlogram import Correlogram
from .._jitter.effects import Effects
from .._jitter.pairs import Target
from .._support.typing import Floats
from .bars import MS, Scale, reach_of
from .evidence import EDGE_ODDS, Screen, screen_past_rivals
from .far_lags import is_mains, recurs, with_tail
from .habits import Habits, Survey
from .pair import Fit, Pair, PairModel
from .priors import priors_for
from .windows import WIDTHS, Windows

# Log Bayes factors.
_WORTH_A_FIT = 1.0  # the rough one at which a pair gets the full model...
_MAY_GAIN = 1.5  # ...if it is within this of what an edge needs
_TEACHES = 4.0  # at which an effect counts by half towards what is usual
_EXPLAINS = 3.0  # at which a source is sure enough to explain weaker ones
_STANDS_OUT = 6.0  # the rough one from which an effect's size can be trusted
_MOST_EXPLAINING = 12  # sources; weaker ones explain little, and each costs a correlogram a pair
LOWEST_SCORE = -30.0  # log odds: that of a cell with itself, and the least of any pair
_ARTEFACTS = 8.5  # the lags within which a dead time is sought
_WAVEFORM, _COPIES_Z = 2.0, 5.0  # a bar within this lag that stands out so far may hold copies
_DOUBLES = 0.3  # spikes of one cell within this lag are one spike, counted twice


class Row(NamedTuple):
    effects: Effects
    scores: Floats
    cautions: list[Caution]


class Sources:
    """The correlograms of every node with one target."""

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
            level = np.linspace(between[:20].mean(), between[-20:].mean(), len(between))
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


def survey(axis: Axis, target: int, delays: tuple[float, float]) -> Survey:
    """What this target's pairs say of the whole recording."""
    sources = Sources(axis, target, delays)
    without, with_effect = sources.rough.backgrounds.transpose(1, 0, 2)
    backgrounds = np.logaddexp(without, EDGE_ODDS + with_effect)
    scores, shapes = sources.rough.log_factors, np.zeros(sources.priors.effects.log_priors.shape)
    for source, model in sources.models():
        backgrounds[source], scores[source] = model.backgrounds, model.log_factor
        shapes += model.shapes * special.expit(model.log_factor - _TEACHES)
    met = sources.counts.any(axis=1)
    return Survey(backgrounds[met], scores[met], shapes)


def judge(axis: Axis, target: int, delays: tuple[float, float], habits: Habits) -> Row:
    sources = Sources(axis, target, delays, habits)
    bars, effects, scores = sources.bars, _rough_effects(sources), sources.rough.log_factors.copy()
    windows, cautions = Windows(bars, *delays), []
    tested = [Target.of(axis, target, width * MS, windows.on_axis(axis)) for width in WIDTHS]
    examined = np.abs(bars.lags) < _WAVEFORM
    heights = sources.heights[:, examined]
    has_copies = heights.max(axis=1) - np.median(heights, axis=1) > _COPIES_Z
    for source, model in sources.models():
        scores[source] = model.log_factor
        if habits.score(model.log_factor) < 0 or not (fit := model.fit).total:
            continue
        n_spikes, (pair, near) = sources.n_causes[source], sources.close_up(source)
        cells = sources.cells(source)
        trains, ms = (axis.events_on(source), axis.events_on(target)), MS / axis.frame.unit
        if fit.is_residue or recurs(bars, cells, fit, delays[1]) or is_mains(*trains, ms, fit):
            scores[source] = min(model.log_factor, 0.0)
            continue
        effects.coef[source] = fit.total / n_spikes
        effects.whole[source] = with_tail(bars, cells, fit) / n_spikes
        effects.error[source] = effects.null_error[source] = fit.error / n_spikes
        effects.delay[source] = _delay(axis.frame, pair, fit)
        verdict = windows.test(tested, source, cells, fit.effect)
        effects.p_value[source], has_copies[source] = verdict.p_value / 2, False
        cautions += cautions_of(verdict.target, source, pair, verdict.lags, near)
    for source in np.flatnonzero(has_copies).tolist():
        cautions += copies_of(axis, source, target, *sources.close_up(source))
    scores = np.maximum(habits.score(scores), LOWEST_SCORE)
    scores[target] = LOWEST_SCORE
    return Row(effects, scores, cautions)


def _delay(frame: Frame, pair: Correlogram, fit: Fit) -> float:
    """In seconds."""
    half_step = 0.5 * bool(frame.step)
    low, high = fit.core * MS / frame.unit - half_step
    return (pair.centre(low, high, fit.in_core or fit.total) + half_step) * frame.unit


def _rough_effects(sources: Sources) -> Effects:
    bars, rough, scale = sources.bars, sources.rough, sources.scale
    n_spikes = np.maximum(sources.n_causes, 1)
    shapes = sources.priors.effects.heights[:, rough.shapes].T
    extra = shapes * scale.slopes(0 * shapes)
    unit = extra.sum(axis=1) / n_spikes
    is_known = (sources.n_spikes > 0) & sources.counts.any(axis=1)
    coef, error = rough.sizes * unit * is_known, rough.errors * unit
    delay = np.where(is_known, extra @ bars.lags / extra.sum(axis=1) * MS, np.nan)
    # An effect that did not show may have any shape, so its bounds allow for the broadest.
    within = (bars.lags > 0) & (bars.lags < sources.delays[1])
    broad = np.sqrt(2 * np.ravel(scale.clump) * (scale.flat[:, within].sum(axis=1) + 1)) / n_spikes
    broad = np.where(sources.n_spikes > 0, np.maximum(broad, error), np.inf)
    broad[sources.target] = np.inf
    return Effects(np.full(len(coef), 0.5), coef, delay, error.copy(), error, coef.copy(), broad)
