"""The full model of one pair's correlogram.

    counts = background + effect + rival + their echoes + what other sources of the target explain

An *echo* is an effect repeated through its source's own autocorrelogram: if a cell fires in pairs,
what follows one spike also precedes the other.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._support.typing import Floats
from .bars import Bars, Scale
from .doubts import SHAPE_DOUBT, Part, own_pieces, predicted, wake
from .evidence import EDGE_ODDS, Found, Posterior, screen
from .priors import FREE, N_SHIFTED, Priors, Shapes

_N_BACKGROUNDS = 4  # the likeliest, for each reading of the correlogram; the rest hardly count
_UNSHRUNK = 10.0  # times its rough size, a prior that leaves an effect's size to the data
_CORE = 0.15  # of an effect's peak
# In units of noise. A larger effect is treated as if it had fewer counts, since from here on the
# limit is the shapes and not the noise.
_CLEAREST = 50.0
_TALL = 15.0  # likewise: an echo this large may leave a residue that looks like a synapse
_ALIKE = 0.9  # the correlation from which two shapes are one effect
_PEAK_SHARE = 0.4  # of a broader rise's size; a lesser peak is only its steep onset
_SIZE_ERROR = 0.02  # of an effect, for what its shapes cannot follow


class Pair(NamedTuple):
    """What is known before the fit."""

    counts: Floats  # (N,)
    clump: float  # as in `Scale`
    patterns: Floats  # a row for the source and for the target: its other spikes, by cell of lag
    explained: Floats  # (N,): extra counts that other sources predict
    dead_time: float  # lags within this of 0 are left out


class Fit(NamedTuple):
    """Counts, each (N,)."""

    background: Floats  # all but the effect
    effect: Floats
    total: float  # of the effect...
    error: float  # ...and its error
    core: Floats  # the lags between which the effect is high...
    in_core: float  # ...and its counts there
    is_residue: bool  # whether it is a lesser part of a rival's tall echo


class _Effect(NamedTuple):
    """An effect or a rival of a given shape."""

    found: Found
    echo: Part
    columns: Floats  # its variants, then the shape itself

    def beside(self, others: Part, *, fixed: bool = True) -> Part:
        """Its own columns come last. Unless the shape is `fixed`, it is left to be searched."""
        own = self.columns if fixed else self.columns[:, :-1]
        return others.plus(self.echo).plus(Part.of_doubt(own))


class PairModel:
    """The stronger of the effect and the rival leads, and the other is sought in what it leaves.

    Attributes
    ----------
    log_factor : float
        The log Bayes factor for an effect.
    shapes : (2, S)
        The chance of each shape, if there is an effect.
    backgrounds : (B,)
        Their log likelihoods.
    """

    def __init__(self, priors: Priors, pair: Pair) -> None:
        self._pair, self._bars, self._scale = pair, priors.bars, _scale_of(priors.bars, pair)
        self._heights = self._scale.of_counts(pair.counts)
        is_dead = np.abs(self._bars.lags) - self._bars.widths / 2 < (pair.dead_time or -np.inf)
        dead = Part.of_doubt(FREE * np.eye(len(is_dead))[:, is_dead])
        known = self._predicted(pair.explained).plus(dead)
        bridged = np.where(is_dead, self._heights[~is_dead][np.argmax(is_dead)], self._heights)
        without, with_effect = screen(priors, (bridged - known.heights)[None]).backgrounds[0]
        self.backgrounds = np.logaddexp(without, EDGE_ODDS + with_effect)
        kept = np.argsort(-priors.log_shares - [without, with_effect])[:, :_N_BACKGROUNDS].ravel()
        self._priors = priors.among(kept)

        plain = self._given(known)
        effect, rival = plain.search(self._priors.effects), plain.search(self._priors.rivals)
        effect_leads = effect.log_evidence >= rival.log_evidence
        lead = self._lead(plain, known, effect if effect_leads else rival, effect_leads)
        if effect_leads and rival.shape < N_SHIFTED:  # the two read one peak, so both may flex
            shifted = self._flexed(self._effect(rival, forward=False), known, forward=False)
            rival = max(rival, shifted.found, key=lambda found: found.log_evidence)

        part, rest = self._take_out(lead, known, effect_leads)
        # Without the lead, a plainer background may do.
        misfits = rest.astype(np.float32) @ priors.single_precisions @ rest / 2
        plainer = np.argsort(misfits - priors.log_shares - priors.log_constants)[:_N_BACKGROUNDS]
        self._priors = priors.among(np.r_[kept, plainer])
        after_lead = self._given(part)
        second = after_lead.search(self._shapes(not effect_leads))

        alone = lead.found.log_evidence
        both = EDGE_ODDS + alone + second.log_evidence - after_lead.log_evidence
        only_effect = alone if effect_leads else effect.log_evidence
        only_rival = EDGE_ODDS + (rival.log_evidence if effect_leads else alone)
        self.log_factor = float(
            np.logaddexp(only_effect, both) - np.logaddexp(plain.log_evidence, only_rival)
        )
        self._others, self._found = known, lead.found if effect_leads else effect
        if both > only_effect and effect_leads:
            self._others = self._effect(second, forward=False).beside(known)
        elif both > only_effect:
            self._others, self._found = part, second
        self.shapes, self._explained = self._found.chances, known.heights

    @cached_property
    def fit(self) -> Fit:
        effect = self._effect(self._found, forward=True)
        effect.columns[:, -1] *= _UNSHRUNK
        own, scale = effect.columns, self._scale
        part, n_own = effect.beside(self._others), own.shape[1]
        smooth, weights, covariance = self._given(part).split()
        total = smooth + part.heights
        background = scale.to_means(total - own @ weights[-n_own:])
        shaped = scale.to_means(total) - background
        extra = shaped.copy()
        # No shape is exact, so where the effect is high the counts themselves say how high.
        density = extra * np.sign(extra.sum()) / self._bars.widths
        high = np.flatnonzero(density >= _CORE * density.max())
        core = slice(high[0], high[-1] + 1)
        extra[core] = (self._pair.counts - background)[core]
        echo = self._others.heights - self._explained
        expected = (scale.to_means(echo) - scale.flat)[core].sum()
        is_residue = np.linalg.norm(echo[core]) > _TALL and abs(expected) > abs(extra[core].sum())
        gradient = scale.slopes(total) @ own
        spread = np.sqrt(gradient @ covariance[-n_own:, -n_own:] @ gradient)
        error = float(np.hypot(spread, _SIZE_ERROR * extra.sum()))
        return Fit(
            background,
            shaped,
            float(extra.sum()),
            error,
            self._bars.edges[[core.start, core.stop]],
            float(extra[core].sum()),
            bool(is_residue),
        )

    def _shapes(self, forward: bool) -> Shapes:
        return self._priors.effects if forward else self._priors.rivals

    def _given(self, part: Part) -> Posterior:
        return Posterior(self._priors, self._heights - part.heights, part.columns)

    def _lead(self, plain: Posterior, known: Part, best: Found, forward: bool) -> _Effect:
        """With the evidence that it has once it may depart from its shape.

        A background can swallow a large effect that no shape quite fits, and leave a lesser one as
        the `best`. So what stands out of a flat background is tried too.
        """
        shapes = self._shapes(forward)
        plainest = plain.search(shapes, flat=True)
        likeness = shapes.heights[:, best.shape] @ shapes.heights[:, plainest.shape]
        is_alike = likeness * np.sign(best.size * plainest.size) > _ALIKE
        starts = [best] if is_alike or _is_peak_on(best, plainest) else [best, plainest]
        tries = [self._effect(start, forward) for start in starts]
        tries += [self._flexed(effect, known, forward) for effect in tries]
        return max(tries, key=lambda effect: effect.found.log_evidence)

    def _take_out(self, lead: _Effect, known: Part, forward: bool) -> tuple[Part, Floats]:
        """The lead beside what is known, with the echo of its fitted profile; and what is left."""
        part, n_own = lead.beside(known), lead.columns.shape[1]
        weights = self._given(part).split()[1]
        rest = self._heights - part.heights - part.columns @ weights
        if forward or lead.found.shape >= N_SHIFTED:
            echo = self._echo(lead.columns @ weights[-n_own:], lead.found, forward)
            part = lead._replace(echo=echo).beside(known)
        return part, rest

    def _flexed(self, effect: _Effect, known: Part, forward: bool) -> _Effect:
        found = self._given(effect.beside(known, fixed=False)).search(self._shapes(forward))
        is_larger = abs(found.size) > abs(effect.found.size) and found.shape != effect.found.shape
        if is_larger and not _is_peak_on(effect.found, found):
            return self._effect(found, forward)  # the first was only an edge of this one
        return effect._replace(found=effect.found._replace(log_evidence=found.log_evidence))

    def _effect(self, found: Found, forward: bool) -> _Effect:
        shapes = self._shapes(forward)
        heights = found.size * shapes.heights[:, found.shape]
        is_shifted = not forward and found.shape < N_SHIFTED
        variants = SHAPE_DOUBT * found.size * shapes.variants(found.shape, shifted=is_shifted)
        if is_shifted:
            return _Effect(
                found, self._predicted(0 * heights), np.column_stack([variants, heights])
            )
        columns = np.column_stack([variants, own_pieces(self._bars, heights), heights])
        return _Effect(found, self._echo(heights, found, forward), columns)

    def _echo(self, heights: Floats, found: Found, forward: bool) -> Part:
        bars, scale = self._bars, self._scale
        extra = bars.scatter(scale.to_means(heights) - scale.flat)
        pattern = self._pair.patterns[int(self._shapes(forward).reverse[found.shape])]
        repeated = np.convolve(extra, pattern, "same")
        # An echo that overlaps its effect is already in the effect's size.
        overlap = max(float(repeated @ extra) / max(float(extra @ extra), 1e-12), 0.0)
        echo = self._predicted(bars.gather(repeated) / (1 + overlap))
        return echo if forward else echo.plus(wake(bars, heights))

    def _predicted(self, extra: Floats) -> Part:
        """The part that `extra` counts add."""
        return predicted(self._bars, self._scale.of_means(self._scale.flat + extra))


def _is_peak_on(peak: Found, larger: Found) -> bool:
    """A tall peak on a broader rise is a synapse amid shared input, and not one slow effect."""
    return 0 < _PEAK_SHARE * larger.size < peak.size


def _scale_of(bars: Bars, pair: Pair) -> Scale:
    heights = Scale.of(bars, pair.counts, pair.clump).of_counts(pair.counts)
    one_sided = float(np.linalg.norm(heights - heights[::-1])) / np.sqrt(2)
    return Scale.of(bars, pair.counts, pair.clump * max(one_sided / _CLEAREST, 1.0) ** 2)
