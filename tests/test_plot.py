import io
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist

from hawkes_estimators import HawkesMLE, jitter_edges, plot

from .reference import simulated

LABELS = [r"$\notacommand$", "_hidden", "a_b$"]


@pytest.fixture(scope="module")
def model():
    X = simulated()
    frame = pd.DataFrame({"time": X[:, 0], "node": np.array(LABELS)[X[:, 1].astype(int)]})
    return HawkesMLE(1.0, nodes=LABELS).fit(frame)


@pytest.mark.parametrize("name", sorted(set(plot.__all__) - {"correlogram"}))
def test_each_plot_draws_on_the_given_axes_and_keeps_labels_as_text(model, name):
    figure, ax = plt.subplots()
    arguments = {"polyhedron": LABELS[:1], "kernel": LABELS[::2]}.get(name, [])
    assert getattr(plot, name)(model, *arguments, ax=ax).ax is ax
    assert plt.get_fignums() == [figure.number]
    with plt.rc_context({"svg.fonttype": "none"}):
        figure.savefig(svg := io.StringIO(), format="svg")  # a formula would fail to parse
    for label in arguments or LABELS:
        assert label in svg.getvalue()


def test_the_network_and_the_heat_map_mark_the_significant_edges(model):
    edges = model.edges("asymptotic")
    edges["significant"] = (edges.source == LABELS[2]) & (edges.target == LABELS[0])
    drawn = plot.network(model, edges)
    (arrow,) = drawn.arrows
    nearest = [
        np.linalg.norm(drawn.nodes.get_offsets() - point, axis=1).argmin()
        for point in arrow.get_path().vertices[[0, 2]]
    ]
    assert nearest == [2, 0]
    drawn = plot.heatmap(model, edges)
    assert_array_equal(drawn.image.get_array(), model.coef_)
    assert_array_equal(drawn.marks.get_offsets(), [[2, 0]])
    assert plot.network(model, edges.assign(significant=False)).arrows == []


def test_the_forest_plot_shows_both_intervals_of_the_largest_coefficients(model):
    drawn = plot.intervals(model, max_edges=4)
    largest = np.argsort(-model.coef_, axis=None)[:4]
    for method in ("concentration", "asymptotic"):
        ends = np.array(drawn[method].get_segments())[:, :, 0]
        assert_allclose(ends, model.confidence_intervals(method).reshape(-1, 2)[largest])


def test_the_projection_spans_the_bounds(model):
    outline = plot.polyhedron(model, LABELS[1], ("baseline", 2)).region.get_xy()
    bounds = model.confidence_polyhedron_[1].bounds()[[0, 2]]
    assert_allclose([outline.min(axis=0), outline.max(axis=0)], bounds.T, atol=1e-9)
    with pytest.raises(ValueError, match="two of"):
        plot.polyhedron(model, LABELS[1], (0, 9))


def test_the_intensity_plot_follows_the_model(model):
    drawn = plot.intensity(model, start_time=100, end_time=120, nodes=[LABELS[1]])
    times, heights = drawn.curves[0].get_data()
    X = simulated()
    own = X[(X[:, 1] == 1) & (np.abs(X[:, 0] - 110) <= 10), 0]
    assert_allclose([segment[0, 0] for segment in drawn.events[0].get_segments()], own)
    assert np.corrcoef(-heights, model.intensity(times)[:, 1])[0, 1] > 0.98


def test_the_qq_plot_of_a_right_model_is_near_the_diagonal(model):
    expected, gaps = plot.qq(model).curves[LABELS[0]].get_data()
    assert_array_equal(gaps, np.sort(model.residuals()[LABELS[0]]))
    assert np.median(np.abs(gaps - expected)) < 0.05


def test_importing_the_package_loads_no_extra():
    code = (
        "import sys, hawkes_estimators.plot; print(*{name.split('.')[0] for name in sys.modules})"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"matplotlib", "polars", "neo", "pynapple", "pynwb", "dask", "networkx"} & {*loaded}


def signed_table(n_nodes):
    rng = np.random.default_rng(0)
    target, source = np.divmod(np.arange(n_nodes**2), n_nodes)
    found = rng.random(len(target)) < 1.5 / n_nodes
    coef = rng.uniform(-0.3, 0.5, len(target)) * np.where(found, 1, 100)
    return pd.DataFrame({"source": source, "target": target, "coef": coef, "significant": found})


def test_a_table_alone_is_drawn_with_its_signs_on_the_scale_of_its_significant_edges():
    edges = signed_table(8)
    found = edges[edges.significant]
    drawn = plot.network(edges)
    colours = [to_hex(arrow.get_edgecolor()) for arrow in drawn.arrows]
    assert_array_equal(np.array(colours) == "#d55e00", found.coef < 0)
    assert [text.get_text() for text in drawn.legend.get_texts()][:2] == ["excites", "inhibits"]
    top = found.coef.abs().max()
    assert plot.heatmap(edges).image.get_clim() == (-top, top)


def test_a_large_network_keeps_nodes_apart_and_linked_ones_close():
    edges = signed_table(150)
    places = np.asarray(plot.network(edges).nodes.get_offsets())
    found = edges[edges.significant]
    lengths = np.linalg.norm(places[found.source] - places[found.target], axis=1)
    assert pdist(places).min() > 0.99
    assert lengths.mean() < pdist(places).mean() / 2.5


def test_the_correlogram_counts_lags_and_leaves_its_band_where_the_test_finds_an_edge():
    X = simulated("weak")
    drawn = plot.correlogram(X, 0, 1, lags=(0, 0.005), width=0.02, n_bars=20)
    counts, edges, _ = drawn.counts.get_data()
    lags = np.subtract.outer(X[X[:, 1] == 1, 0], X[X[:, 1] == 0, 0])
    assert_allclose(counts, np.histogram(lags, edges)[0], atol=1)
    assert counts[10] > drawn.band.get_data().values[10] > drawn.expected.get_data().values[10]
    assert jitter_edges(X, (0, 0.005), 0.02, correction="none").significant[8]
    assert plot.correlogram(X, 0, 0).counts.get_data().edges[0] == 0
