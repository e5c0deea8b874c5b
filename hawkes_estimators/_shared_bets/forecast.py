"""What is known of the sources at the start of each block, from earlier blocks alone.

All bets are weighted by about the reciprocal of the pooled excitation, since targets tend to be
busy when the network is. Under those weights the sources are modelled as `means' b`, for the
baseline's features `b`, plus noise whose covariance is diagonal but for a few common modes. Errors
in this model only widen the bounds.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._confidence.pilot import PRIOR_EVENTS
from .._confidence.recursion import DECAY, JUMP, LENGTH, RESCALE, sum_backwards
from .._confidence.window import BlockStart, Window
from .._events.recording import Recording, Spans
from .._features.design import Design
from .._support.compile import compiled
from .._support.lanes import WIDTH
from .._support.typing import Floats, Ints
from .course import Blocks, Course, Run, find_blocks
from .newcomers import Newcomers
from .play import integrate, new_tables

# Bets wait for this many events a node, or else for this share of the time, to learn the rates.
_OPENING_EVENTS, _OPENING_TIME = 8, 0.0099
_RECENT = 0.6001  # of the time so far: newcomers are expected at their rate since then
_N_MODES = 16
_LEAST_MODE = 2.0  # an eigenvalue of the correlations; feedback copes with smaller ones
_SCATTER = 997.0  # turns the times of first events into phases that look random
# The pooled excitation is given a floor: this share of its recent mean, and this many fresh events.
_FLOOR_SHARE, _FLOOR_EVENTS = 0.25, 8.0
_SURPRISE = 4.0  # standard deviations, and as many fresh events, from the mean pooled excitation


class Pool(NamedTuple):
    """The law of the pooled excitation so far."""

    mean: float
    deviation: float
    peak: float  # of one event's excitation
    recent: float  # its mean in the last block
    # The weights' scale. It never falls, so that a stake means the same as the network calms down.
    reference: float

    @property
    def floor(self) -> float:
        return _FLOOR_SHARE * self.recent + _FLOOR_EVENTS * self.peak

    @property
    def usual_weight(self) -> float:
        """Of late."""
        return self.reference / (self.recent + self.floor)

    def weights(self, pooled: Floats) -> Floats:
        return self.reference / (pooled + self.floor)

    def wariness(self, pooled: Floats) -> Floats:
        """A bet's many small terms cancel only at the usual rates, so it backs off from others."""
        surprise = (pooled - self.mean) / (_SURPRISE * (self.deviation + self.peak))
        return 1 / np.maximum(surprise**2, 1.0)


class Outlook(NamedTuple):
    """For one block. Variances and rates are per unit of time."""

    elapsed: float
    length: float
    left: float  # from its start
    reach: float
    pool: Pool
    mean_weight: float  # of an event, from its mark
    past_weight: float  # the mean of the pool's weights so far
    counts: Floats  # (D,): of events so far
    levels: Floats  # (D,): the mean excitations so far, with no weights
    means: Floats  # (B, D)
    variances: Floats  # (D,): without the modes
    modes: Floats  # (M, D): the precision is `diag(1 / variances) - modes' modes`
    constant: Floats  # (B,): the baseline that is nearest 1
    # (B, B): inverses of the weighted integral of `b b'`, over the past and over the time ahead.
    past_inverse: Floats
    ahead_inverse: Floats
    whole_inverse: Floats
    gram: Floats  # (B, B): the same integral over the block
    n_first: int = 0  # of each source's events, which bets sit out


class Forecast(NamedTuple):
    """The blocks that are bet on, and totals that help to choose among bets afterwards."""

    blocks: Blocks
    newcomers: Newcomers
    first: int  # of those blocks
    outlooks: list[Outlook]
    opening: Ints  # by outlook: the events before it
    integrals: Floats  # (P,): over all blocks
    exposure: float
    information: Floats  # (D,): the weighted integral of each source's squared noise
    rates: Floats  # (D,): each node's weighted rate


def forecast(
    recording: Recording, design: Design, target: int, report: Callable[[float], None]
) -> Forecast:
    """One pass through time. `report` is told each share of it that is done."""
    blocks, events = find_blocks(recording, design), recording.events
    n_blocks, exposure = len(blocks.edges) - 1, recording.exposure
    starts = blocks.spans.take(blocks.edges[:-1])
    opening = events.locate(starts.sequence, starts.start, after=True)
    of_span = np.repeat(np.arange(n_blocks), np.diff(blocks.edges))
    by_block = design.block_integrals(events, blocks.spans, of_span, target)
    before = np.cumsum(by_block, axis=0) - by_block
    newcomers = Newcomers.of(events, design.plain_decay(target) or 0.0)
    window, course = Window(design, recording.spans), Course(recording, design, target, newcomers)
    passed = np.r_[0.0, np.cumsum(blocks.spans.lengths)][blocks.edges]
    moments, first = _Moments(recording, design, target, window), n_blocks
    outlooks: list[Outlook] = []
    for block in range(n_blocks):
        start, spans = window.at(starts.sequence[block], starts.start[block]), blocks.of(block)
        outlook = moments.look_ahead(start, spans, opening[block], before[block])
        if outlook is not None and (outlooks or _is_ready(outlook, exposure)):
            since = passed.searchsorted(_RECENT * passed[block], side="right") - 1
            recent = opening[since], opening[block], passed[block] - passed[since]
            n_first = newcomers.choose(*recent, outlook.pool.peak / outlook.mean_weight)
            outlooks.append(outlook._replace(n_first=n_first))
            first = min(first, block)
        for run in course.runs(spans, np.inf if outlook is None else outlook.reach):
            moments.add(run, outlook)
            report(len(run.hit_steps) / len(recording.times))
        moments.end_block(outlook)
    information = moments.model(exposure)[1] * exposure if n_blocks else np.ones(design.n_nodes)
    totals = by_block.sum(axis=0), exposure, information, moments.hits / max(exposure, 1e-300)
    return Forecast(blocks, newcomers, first, outlooks, opening[first:], *totals)


def _is_ready(outlook: Outlook, exposure: float) -> bool:
    return outlook.counts.mean() >= _OPENING_EVENTS or outlook.elapsed > _OPENING_TIME * exposure


class _Moments:
    """Weighted integrals of products of the features, over the blocks so far.

    Those with the baseline come from a lane for each of its features. More lanes multiply the
    covariance by a basis, which so turns toward the common modes as in Oja's method. Each block
    meets a basis that was chosen before it, so noise does not pass for a mode.
    """

    def __init__(self, recording: Recording, design: Design, target: int, window: Window) -> None:
        self._events, self._window = design.weighted(recording.events), window
        self._n_bins, n_nodes = design.n_baseline, design.n_nodes
        decay, step = design.plain_decay(target), design.timeline.step
        assert decay is not None
        self._peak = 2 * np.tanh(decay * step / 2) / step if step else decay
        self._n_modes = min(_N_MODES, n_nodes)
        shape = -(-(self._n_bins + self._n_modes) // WIDTH), design.n_columns
        self._directions, self._normals = new_tables(*shape), new_tables(*shape)
        self._cross = np.zeros((self._n_bins, design.n_columns))
        self._squares, self._shots = np.zeros((2, design.n_columns))
        self._images = np.zeros((n_nodes, self._n_modes))  # of the bases so far
        self._projected, self._projected_time = np.zeros((self._n_modes,) * 2), 0.0
        self._basis = self._images.copy()
        self._pooled = np.zeros(2)  # the integrals of it and of its square
        self._last = 0.0, 0.0  # the time before the last block, and that first integral by then
        self._reference = 0.0
        self._known, self._counts, self._weight_sums = 0, np.zeros(n_nodes), np.zeros(2)
        self._first_seen = np.zeros(n_nodes)
        self.hits = np.zeros(n_nodes)

    def look_ahead(
        self, start: BlockStart, spans: Spans, known: int, integrals: Floats
    ) -> Outlook | None:
        """None while nothing is known."""
        elapsed, window, n_bins = start.elapsed.time, self._window, self._n_bins
        self._count_to(known)
        lanes = np.eye(len(self._squares), self._directions.shape[0] * WIDTH)
        lanes[:, n_bins:], outlook = 0.0, None
        if known and elapsed:
            means, variances, modes = self.model(elapsed)
            lanes[n_bins:, n_bins : n_bins + self._n_modes] = self._basis
            lanes[:n_bins, n_bins : n_bins + self._n_modes] = -means @ self._basis
            mean_weight = self._weight_sums[0] / known
            pool = self._pool(elapsed, mean_weight)
            # Each bin is taken to keep its mean weight, and a new one to have the recent weight.
            plain = start.elapsed.gram.diagonal()
            prior = 0.1 * elapsed / n_bins * window.peaks**2
            roots = np.sqrt((self._cross.diagonal() + prior * pool.usual_weight) / (plain + prior))
            scale = np.outer(roots, roots)
            entries = self._window.gram_of(spans)
            outlook = Outlook(
                elapsed,
                spans.lengths.sum(),
                max(window.whole.time - elapsed, spans.lengths.sum()),
                2 * elapsed / known,
                pool,
                mean_weight,
                float(window.constant @ self._cross[:, :n_bins] @ window.constant) / elapsed,
                self._counts.copy(),
                integrals[n_bins:] / elapsed,
                means,
                variances,
                modes,
                window.constant,
                start.elapsed.inverse / scale,
                start.horizon.inverse / scale,
                window.whole.inverse / scale,
                entries * scale,
            )
        self._last = elapsed, self._pooled[0]
        self._directions[:] = lanes.reshape(len(lanes), -1, WIDTH).swapaxes(0, 1)
        self._normals[:] = 0.0
        return outlook

    def _pool(self, elapsed: float, mean_weight: float) -> Pool:
        mean, square = self._pooled / elapsed
        recent = (self._pooled[0] - self._last[1]) / max(elapsed - self._last[0], 1e-300)
        pool = Pool(mean, np.sqrt(max(square - mean**2, 0.0)), self._peak * mean_weight, mean, 0.0)
        self._reference = max(self._reference, mean + pool.floor)
        return pool._replace(recent=max(recent, 0.0), reference=self._reference)

    def add(self, run: Run, outlook: Outlook | None) -> None:
        weights = np.ones(len(run.pooled)) if outlook is None else outlook.pool.weights(run.pooled)
        integrate(run, weights, self._directions, self._normals)
        _add_squares(run, weights, self._squares, self._shots, self._pooled, self.hits)

    def end_block(self, outlook: Outlook | None) -> None:
        n_bins, normals = self._n_bins, np.hstack(list(self._normals))
        self._cross += normals[:, :n_bins].T
        if outlook is not None:
            images = normals[:, n_bins : n_bins + self._n_modes]
            images = images[n_bins:] - outlook.means.T @ images[:n_bins]
            self._images += images
            self._projected += self._basis.T @ images
            self._projected_time += outlook.length

    def model(self, elapsed: float) -> tuple[Floats, Floats, Floats]:
        """As in `Outlook`. It also chooses the basis for the next block."""
        means, explained = self._regress()
        n_bins, one_event = self._n_bins, self._peak / 2 * self._mean_square
        least = (self._shots[n_bins:] + PRIOR_EVENTS * one_event) / elapsed
        variances = np.maximum((self._squares[n_bins:] - explained) / elapsed, 0.0)
        variances = np.maximum(variances + PRIOR_EVENTS * one_event / elapsed, least)
        roots = np.sqrt(variances)[:, None]
        phases = _SCATTER * np.outer(self._first_seen, np.arange(self._n_modes))
        seeds = np.cos(phases) * np.sqrt(self._counts / max(self._known, 1))[:, None]
        basis, triangle = np.linalg.qr(self._images / roots + _OPENING_TIME * elapsed * seeds)
        basis *= np.where(triangle.diagonal() < 0, -1.0, 1.0) * (self._counts > 0)[:, None]
        self._basis = basis / roots

        projected = (self._projected + self._projected.T) / 2 / max(self._projected_time, 1e-300)
        values, vectors = np.linalg.eigh(projected)
        strong = values > _LEAST_MODE
        loadings = roots * basis @ vectors[:, strong] * np.sqrt(values[strong] - 1)
        variances = np.maximum(variances - (loadings**2).sum(axis=1), least)
        # Woodbury's identity.
        scaled = loadings.T / variances
        factor = np.linalg.cholesky(np.eye(len(scaled)) + scaled @ loadings)
        return means, variances, np.ascontiguousarray(np.linalg.solve(factor, scaled))

    @property
    def _mean_square(self) -> float:
        return self._weight_sums[1] / self._known if self._known else 1.0

    def _regress(self) -> tuple[Floats, Floats]:
        """`means`, and the part of each source's integral of squares that they explain.

        A source with few events is taken to follow the others from bin to bin.
        """
        n_bins, constant = self._n_bins, self._window.constant
        gram, cross = self._cross[:, :n_bins], self._cross[:, n_bins:]
        total = max(float(constant @ gram @ constant), 1e-300)
        flat = constant @ cross / total
        if n_bins == 1:
            means = np.outer(constant, flat)
        else:
            ridge = np.diag(self._window.peaks**2) * total / n_bins
            departures = cross - np.outer(gram @ constant, flat)
            counts = np.maximum(self._counts, 1.0)
            profile = np.linalg.solve(
                gram + ridge * PRIOR_EVENTS * n_bins / counts.sum(), departures.sum(axis=1)
            )
            common = np.outer(constant + profile / max(flat.sum(), 1e-300), flat)
            own = np.linalg.solve(gram + 0.01 * ridge, cross - gram @ common)
            means = common + own * counts / (counts + 10 * PRIOR_EVENTS * n_bins)
        return np.ascontiguousarray(means), np.einsum("bd,bd->d", means, 2 * cross - gram @ means)

    def _count_to(self, known: int) -> None:
        new = self._events.take(slice(self._known, known))
        nodes, first = np.unique(new.nodes, return_index=True)
        fresh = self._counts[nodes] == 0
        since = new.times[first[fresh]] - self._events.times[0]
        self._first_seen[nodes[fresh]] = (
            since / self._window.whole.time + new.sequences[first[fresh]]
        )
        self._counts += np.bincount(new.nodes, minlength=len(self._counts))
        weights = np.ones(len(new.nodes)) if new.marks is None else new.marks
        self._weight_sums += weights.sum(), weights @ weights
        self._known = known


@compiled
def _add_squares(
    run: Run, weights: Floats, squares: Floats, shots: Floats, pooled: Floats, hits: Floats
) -> None:
    """Add the weighted integral of each `x ** 2`; `shots` leaves out products of two events."""
    columns, values = run.steps.columns[0], run.steps.values[0]
    ahead = sum_backwards(run.steps, 1 / weights)[2][0, 0]
    levels, faded = np.zeros(len(squares)), 1.0
    for channel, column in enumerate(run.stretches.columns):
        levels[column] = run.stretches.initial[channel]
        squares[column] += ahead[0] * levels[column] ** 2
    for step in range(len(weights)):
        faded *= values[step, DECAY]
        if faded < RESCALE:
            for column in range(len(levels)):
                levels[column] = (
                    levels[column] * faded if levels[column] * faded > RESCALE**3 else 0
                )
            faded = 1.0
        column, jump = columns[step], values[step, JUMP]
        squares[column] += ahead[step] * jump * (2 * faded * levels[column] + jump)
        shots[column] += ahead[step] * jump * jump
        levels[column] += jump / faded
        pooled[0] += values[step, LENGTH] * run.pooled[step]
        pooled[1] += values[step, LENGTH] * run.pooled[step] ** 2
    for hit in range(len(run.hit_steps)):
        hits[run.hit_nodes[hit]] += weights[run.hit_steps[hit]]
