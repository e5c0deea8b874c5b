"""One target's row of the table, and its part of the survey."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._jitter.axis import Axis, Frame
from .._jitter.cautions import Caution, cautions_of, copies_of
from .._jitter.correlogram import Correlogram
from .._jitter.effects import Effects
from .._jitter.pairs import Target
from .._support.typing import Floats
from .bars import MS
from .evidence import EDGE_ODDS
from .far_lags import is_mains, recurs, with_tail
from .habits import Habits, Survey
from .pair import Fit
from .sources import Sources
from .windows import WIDTHS, Windows

_TEACHES = 4.0  # the log Bayes factor at which an effect counts by half towards what is usual
_LOWEST_SCORE = -30.0  # that of a cell with itself, and the least of any pair
_WAVEFORM, _COPIES_Z = 2.0, 5.0  # a bar within this lag that stands out so far may hold copies


class Row(NamedTuple):
    effects: Effects
    scores: Floats
    cautions: list[Caution]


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
    scores = np.maximum(habits.score(scores), _LOWEST_SCORE)
    scores[target] = _LOWEST_SCORE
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
