"""The warnings about counts lead on, and stay away from a model that is right."""

import numpy as np
import pytest

from hawkes_estimators.kernels import Histogram
from tests.diagnostics.advice import call
from tests.reference import COUNT_NETWORK, count_events, dispersed_counts, simulated


def weekly(counts, **options):
    window = {"start_time": 1, "end_time": len(counts)}
    return call(
        count_events(counts), "edges", kernel=Histogram([0, 1]), resolution=1, **window, **options
    )


def test_overdispersion_leads_to_a_dispersion_or_to_robust_intervals():
    first = weekly(dispersed_counts(0, *COUNT_NETWORK, 0.3))
    _, (of_fit, *_) = first.run()
    assert "overdispersed" in of_fit
    assert first.pasting(of_fit, "dispersion").run()[1] == []
    assert first.pasting(of_fit, "method").run()[1] == [of_fit]


def test_a_dispersion_that_is_too_low_leads_to_a_fitted_one():
    first = weekly(dispersed_counts(0, *COUNT_NETWORK, 0.3), dispersion=[0.3, 0.1, 1.0])
    _, (message, *_) = first.run()
    assert "node(s) 1 are overdispersed even" in message
    assert first.pasting(message, "dispersion").run()[1] == []


def test_noise_that_nodes_share_is_named():
    rng = np.random.default_rng(0)
    counts = rng.poisson(20 * np.c_[[rng.gamma(3, 1 / 3, 300)] * 2 + [rng.gamma(3, 1 / 3, 300)]].T)
    _, (message,) = weekly(counts, dispersion="auto").run()
    assert "nodes 0, 1 depend on each other" in message
    assert "voids" not in message


@pytest.mark.parametrize(("scale", "dispersion", "n_steps"), [(1, 0.3, 312), (0.003, 3, 10_000)])
def test_right_models_get_no_warning(scale, dispersion, n_steps):
    baseline, coef = COUNT_NETWORK
    for seed in range(8):
        counts = dispersed_counts(seed, np.multiply(baseline, scale), coef, dispersion, n_steps)
        assert weekly(counts, dispersion="auto", method="asymptotic").run()[1] == []


def test_rejected_rows_lead_to_robust_intervals():
    first = call(simulated(), "edges", decay=1.0, baseline=[0.5, 0.3, 4.0])
    edges, (of_fit, message) = first.run()
    assert np.isnan(edges.upper[8])
    edges, messages = first.pasting(message, "method").run()
    assert messages == [of_fit]
    assert np.isfinite(edges.upper[8])
