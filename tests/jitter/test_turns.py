"""The law of the hits, and their variance, against brute force."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from examples.studies import recorded_spikes as recorded
from hawkes_estimators import to_events
from hawkes_estimators._events.from_table import ARGUMENTS, read_recording
from hawkes_estimators._jitter import tails
from hawkes_estimators._jitter.axis import Axis, Binned, Frame
from hawkes_estimators._jitter.correlogram import count_lags
from hawkes_estimators._jitter.counts import Region, trials
from hawkes_estimators._jitter.pairs import Target
from hawkes_estimators._jitter.turns import turned

scales = st.sampled_from([2.0**-20, 1.0, 2.0**20])


@given(seed=st.integers(0, 10**6), size=st.integers(2, 9), length=st.integers(1, 4), scale=scales)
def test_tails_match_every_way_to_turn_three_bins(seed, size, length, scale):
    rng = np.random.default_rng(seed)
    times = np.sort(rng.integers(1, 3 * size + 1, rng.integers(1, 12)))  # ties too
    sources = np.sort(rng.integers(-2, 3 * size, rng.integers(1, 7)))
    low = (times - 1) // size * size
    turns = np.array(list(product(range(size), repeat=3)))[:, low // size]
    lags = (low + 1 + (times - 1 + turns) % size)[..., None] - sources
    hits = ((lags > 0) & (lags <= length)).any(axis=2).sum(axis=1)

    binned = Binned(times * scale, low * scale, (low + size) * scale)
    law = turned(binned, Region.after(sources * scale, (0.0, length * scale)))
    for sign in (1, -1):
        assert law.tail(sign) == pytest.approx(np.mean(sign * hits >= sign * hits[0]), abs=1e-8)
    mean, variance = law.moments()
    assert (law.hits - mean, variance) == pytest.approx(
        (hits[0] - hits.mean(), hits.var()), abs=1e-6
    )


@given(seed=st.integers(0, 10**6), largest=st.sampled_from([1, 5, 200]), z=st.floats(-9, 9))
def test_the_bound_for_vast_counts_is_one_and_is_close(seed, largest, z):
    rng = np.random.default_rng(seed)
    each = [rng.dirichlet(np.ones(n + 1)) for n in rng.integers(1, largest + 1, 200)]
    law = tails.Law(np.concatenate(each), np.cumsum([len(m) for m in each]), 0)
    mean, variance = law.moments()
    law, sign = law._replace(hits=round(mean + z * np.sqrt(variance))), 1 if z > 0 else -1
    exact = law.tail(sign)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tails, "_AFFORDABLE", 0)
        assert exact * (1 - 1e-9) <= law.tail(sign) <= 40 * exact


@given(seed=st.integers(0, 10**6), scale=scales, n_bins=st.integers(1, 50))
def test_lags_are_counted_as_by_a_histogram(seed, scale, n_bins):
    sources, targets = np.sort(np.random.default_rng(seed).random((2, 60))) * scale
    edges = scale * (-0.1 + 0.01 * np.arange(n_bins + 1))
    expected = np.histogram(np.subtract.outer(targets, sources), edges)[0]
    assert (
        count_lags(sources, targets, edges[0], 0.01 * scale, n_bins).tolist() == expected.tolist()
    )


@pytest.mark.parametrize(
    ("make", "width"),
    [
        (recorded.doubled, 0.01),
        (recorded.bursty, 0.1),
        (lambda rng, **size: recorded.regular(rng, variation=0.05, **size), 0.1),
    ],
    ids=["doubles", "bursts", "pacemakers"],
)
def test_the_predicted_variance_is_that_of_independent_cells(make, width):
    reading = read_recording(
        to_events(make(np.random.default_rng(0), n=30, end_time=100)), dict.fromkeys(ARGUMENTS)
    )
    recording, lags = reading.recording(), np.array([0.0, width / 4])
    axis, squares = Axis(recording, Frame.of(recording, reading.windows, 0.0, width)), []
    for node in range(30):
        target = Target.of(axis, node, width, lags[None])
        for source in range(node):
            chances, hits = trials(target.binned, Region.after(axis.events_on(source), lags))
            factor = target.memory.inflation(source, node, width / 4).factor
            turning = target.law(source, lags).moments()[1] * target.lasting(source, lags)
            independent = chances @ (1 - chances)
            variances = np.array([independent, factor * independent, turning])
            squares.append((hits - chances.sum()) ** 2 / variances)
    as_independent, *allowed = np.mean(squares, axis=0)
    assert as_independent > 1.7
    assert allowed == pytest.approx([1, 1], abs=0.25)
