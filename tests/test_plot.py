import io
import subprocess
import sys
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.spatial.distance import pdist

from hawkes_estimators import (
    HawkesMLE,
    compare_edges,
    find_anomalies,
    jitter_edges,
    plot,
    simulate_hawkes,
    synapse_edges,
    to_events,
)
from hawkes_estimators.kernels import Distribution, Gamma, Gaussian, Histogram, PowerLaw

from .reference import simulated

LABELS = [r"$\notacommand$", "_hidden", "a_b$"]


@pytest.fixture(scope="module")
def model():
    X = simulated()
    frame = pd.DataFrame({"time": X[:, 0], "node": np.array(LABELS)[X[:, 1].astype(int)]})
    return HawkesMLE(1.0, nodes=LABELS).fit(frame)


@pytest.mark.parametrize(
    "name", sorted(set(plot.__all__) - {"correlogram", "differences", "synapse", "synapse_sheet"})
)
def test_each_plot_draws_on_the_given_axes_and_keeps_labels_as_text(model, name):
    figure, ax = plt.subplots()
    arguments = {"polyhedron": LABELS[:1], "kernel": LABELS[::2]}.get(name, [])
    drawn = model
    if name == "anomalies":
        drawn = find_anomalies(model, model.sample(50, random_state=0), 10)
    assert getattr(plot, name)(drawn, *arguments, ax=ax).ax is ax
    assert plt.get_fignums() == [figure.number]
    with plt.rc_context({"svg.fonttype": "none"}):
        figure.savefig(svg := io.StringIO(), format="svg")  # a formula would fail to parse
    for label in arguments or LABELS:
        assert label in svg.getvalue()


def test_pictures_of_synapses_keep_labels_as_text():
    X = simulate_hawkes(5.0, [[0, 0], [0.3, 0]], 500.0, end_time=200, random_state=0)
    spikes = pd.DataFrame({"time": X[:, 0], "node": np.array(LABELS)[X[:, 1].astype(int)]})
    figure, ax = plt.subplots()
    assert plot.synapse(spikes, *LABELS[:2], ax=ax).ax is ax
    for each in figure, plot.synapse_sheet(spikes, synapse_edges(spikes)).figure:
        with plt.rc_context({"svg.fonttype": "none"}):
            each.savefig(svg := io.StringIO(), format="svg")
        assert all(label in svg.getvalue() for label in LABELS[:2])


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


def signed_table(n_nodes, degree=1.5):
    rng = np.random.default_rng(0)
    target, source = np.divmod(np.arange(n_nodes**2), n_nodes)
    found = rng.random(len(target)) < degree / n_nodes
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


def known(kernel, **options):
    return HawkesMLE.from_params(1.0, [[0.5]], kernel=kernel, **options)


def texts(artists):
    return [text.get_text() for text in artists]


def tick_values(axis):
    """The places of the ticks, and the numbers that they show."""
    axis.figure.canvas.draw()
    shown = [
        text.replace(",", "").replace("\N{MINUS SIGN}", "-")
        for text in texts(axis.get_ticklabels())
    ]
    return np.array(axis.get_ticklocs()), np.array(shown, dtype=float)


def read_off_the_scale(drawn, lane, heights):
    """As a reader would, by the ticks beside the lane."""
    places, rates = tick_values(drawn.scale.yaxis)
    own = (places <= lane) & (places > lane - 1)
    return np.interp(-np.asarray(heights), -places[own], rates[own], left=np.nan, right=np.nan)


@pytest.mark.parametrize("kernel", [PowerLaw(1.02, 0.01), Distribution(stats.lomax(0.02, 0, 0.01))])
@pytest.mark.filterwarnings("ignore::hawkes_estimators.exceptions.ModelWarning")  # of its slowness
def test_a_heavy_tail_is_drawn_from_its_plateau_to_the_end_of_the_longest_sequence(kernel):
    X = simulate_hawkes(1.0, [[0.9]], kernel=kernel, end_time=50, n_sequences=8, random_state=0)
    model = HawkesMLE(kernel=kernel, sequence_col=2).fit(X, start_time=0, end_time=50)
    drawn = plot.kernel(model, 0, 0)
    heights, edges, _ = drawn.estimate.get_data()
    assert 1e-4 < edges[0] < 1e-3
    assert drawn.ax.get_xlim()[1] == edges[-1] == pytest.approx(50)
    assert drawn.ax.get_xscale() == drawn.ax.get_yscale() == "log"
    density = 2 * (1 + np.sqrt(edges[1:] * edges[:-1]) / 0.01) ** -1.02
    assert_allclose(heights, model.coef_[0, 0] * density, rtol=0.01)
    assert plot.kernel(model, 0, 0, max_lag=900).ax.get_xlim()[1] == pytest.approx(900)


@settings(max_examples=12)
@given(st.floats(1.0001, 3), st.floats(-8, 8))
def test_without_a_recording_the_lags_surround_the_scale_of_a_power_law(exponent, decade):
    ax = plot.kernel(known(PowerLaw(exponent, 10**decade)), 0, 0).ax
    shortest, longest = np.array(ax.get_xlim()) / 10**decade
    plt.close(ax.figure)
    assert 0 <= shortest < 0.1 < 5 < longest < 1e5


def test_a_histogram_ends_at_its_last_break():
    model = HawkesMLE.from_params(1.0, [[[0.1, 0.3]]], kernel=Histogram([0, 0.9, 1]))
    assert_allclose(plot.kernel(model, 0, 0).estimate.get_data().edges, [0, 0.9, 1])


@pytest.mark.parametrize("kernel", [Gamma(1, 8.0), Gamma(3, 0.01), PowerLaw(1.1, 0.01)])
def test_on_a_grid_the_lags_are_whole_steps_from_the_first(kernel):
    heights, edges, _ = plot.kernel(known(kernel, resolution=0.1), 0, 0).estimate.get_data()
    steps = edges / 0.1 - 0.5
    assert_allclose(steps, np.rint(steps), atol=1e-6)
    assert steps[0] == 0 < 4.9 < steps[-1]
    masses = np.diff([kernel.cdf(0.1 * step) for step in steps])
    assert_allclose(heights * np.diff(edges), 0.5 * masses, atol=1e-9)


@pytest.mark.parametrize("zero", ["2024-03-01", "2024-03-01 00:00+09:00", None])
def test_datetimes_get_units_that_suit_them(zero):
    X = simulate_hawkes(1.0, [[0.5]], 1.0, end_time=300, random_state=0)
    times = pd.to_timedelta(X[:, 0], unit="h")
    frame = pd.DataFrame({"time": times if zero is None else pd.Timestamp(zero) + times})
    model = HawkesMLE(1 / 3600).fit(frame)
    for ax in plot.kernel(model, 0, 0).ax, plot.correlogram(frame, 0, 0, (0, 7200)).ax:
        seconds, hours = tick_values(ax.xaxis)
        assert ax.get_xlabel().endswith("(hours)")
        assert_allclose(seconds, 3600 * hours)
    per_second, per_hour = tick_values((ax := plot.kernel(model, 0, 0).ax).yaxis)
    assert "per hour" in ax.get_ylabel()
    assert_allclose(3600 * per_second, per_hour, atol=1e-12)

    drawn = plot.intensity(model)
    at, heights = (np.asarray(each)[1:-1] for each in drawn.curves[0].get_data())
    expected = 3600 * model.intensity(at)[:, 0]
    assert "per hour" in drawn.scale.get_ylabel()
    assert np.median(np.abs(read_off_the_scale(drawn, 0, heights) / expected - 1)) < 1e-6
    assert zero is None or ("+09:00" in drawn.ax.get_xlabel()) == ("+" in zero)


def test_each_lane_has_a_scale_from_which_its_rate_can_be_read():
    model = HawkesMLE.from_params([200, 0.5], [[0.3, 0], [0, 0.3]], 2.0)
    X = model.sample(40, random_state=0)
    drawn = plot.intensity(model, X, start_time=0, end_time=40)
    for lane, curve in enumerate(drawn.curves):
        times, heights = curve.get_data()
        rates = read_off_the_scale(drawn, lane, heights)
        assert_allclose(rates, model.intensity(times, X)[:, lane], rtol=1e-6)
        assert np.max(lane - heights) > 0.35  # neither is flattened by the other


def test_counts_are_bars_on_the_scale_of_the_rate():
    counts = pd.DataFrame({"a": [1, 2000, 0, 30, 7]})
    X = to_events(counts.set_axis(2 * counts.index), counts=True)
    model = HawkesMLE.from_params(5.0, [[0.5]], 1.0, resolution=2, nodes=["a"])
    drawn = plot.intensity(model, X)
    places, tops = np.array(drawn.events[0].get_segments())[:, 1].T
    assert_allclose(places, [1, 3, 7, 9])
    assert_allclose(2 * read_off_the_scale(drawn, 0, tops), [1, 2000, 30, 7])
    assert drawn.ax.get_xlim() == (0, 10)


def test_ties_make_larger_ticks():
    X = np.repeat([1.0, 2, 3, 4], [1, 2, 30, 2000])[:, None]
    drawn = plot.intensity(known(Gamma(1, 1.0)), X)
    lengths = np.ptp(np.array(drawn.events[0].get_segments())[:, :, 1], axis=1)
    assert (np.diff(lengths) > 0).all() and (np.diff(drawn.events[0].get_linewidths()) > 0).all()
    assert "2,000 at once" in texts(drawn.legend.get_texts())


def test_a_kernel_with_a_pole_does_not_flatten_the_intensity():
    model = known(Gamma(0.3, 2.0))
    drawn = plot.intensity(model, model.sample(100, random_state=0))
    assert np.median(-drawn.curves[0].get_ydata()) > 0.02


def test_of_many_nodes_and_sequences_the_busiest_are_drawn_and_the_picture_says_so():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"time": rng.random(160), "node": np.arange(160) % 20 + 50, "trial": "b"})
    X.loc[:9, "trial"] = "a"
    model = HawkesMLE.from_params(1.0, np.zeros((100, 100)), 1.0, sequence_col="trial")
    drawn = plot.intensity(model, X)
    assert drawn.nodes == list(range(50, 70))
    assert sum(len(ticks.get_segments()) for ticks in drawn.events) == 150
    assert all(part in drawn.legend.get_title().get_text() for part in ("sequence b", "of 100"))
    assert len(plot.intensity(model, X, nodes=range(45)).curves) == 45


def test_unobserved_time_is_shaded():
    X = simulate_hawkes(1.0, np.zeros((2, 2)), 1.0, end_time=100, random_state=0)
    model = HawkesMLE(1.0, observed={1: [[0, 80]]}).fit(X[(X[:, 1] == 0) | (X[:, 0] < 80)])
    shapes = plot.intensity(model, end_time=100).ax.collections
    (hole,) = [shape for shape in shapes if shape.get_label() == "not observed"]
    corners = hole.get_paths()[0].vertices
    assert_allclose([corners.min(axis=0), corners.max(axis=0)], [[80, 0.3], [100, 1]], atol=0.1)


def test_a_model_without_events_says_what_its_intensity_needs():
    model = known(Gamma(1, 1.0))
    with pytest.raises(ValueError, match="without X, or a start_time and an end_time"):
        plot.intensity(model)
    for remedy in {"X": [[1.0], [2.0]]}, {"start_time": 1, "end_time": 2}:
        assert plot.intensity(model, **remedy).ax.get_xlim() == (1, 2)


PLACES = pd.DataFrame({"x": [5.0, 1, 3, 9], "y": [2.0, 7, 4, 9]}, index=[*LABELS, "elsewhere"])
BY_LABEL = {label: (x, y) for label, x, y in PLACES.itertuples()}


@pytest.mark.parametrize(
    "positions",
    [
        dict(reversed(BY_LABEL.items())),
        pd.Series(BY_LABEL)[::-1],
        PLACES[::-1],
        PLACES.set_axis([0, 1], axis=1),
        PLACES.rename_axis("node").reset_index()[::-1],
        pl.DataFrame({"node": list(PLACES.index), "y": list(PLACES.y), "x": list(PLACES.x)}),
        pd.DataFrame({"Latitude": PLACES.y, "Longitude": PLACES.x, "town": "a"}),
        PLACES.to_numpy()[:3],
    ],
)
def test_nodes_lie_at_given_positions(model, positions):
    drawn = plot.network(model, model.edges("asymptotic"), positions=positions)
    assert_array_equal(drawn.nodes.get_offsets(), PLACES[:3])


@pytest.mark.parametrize(
    ("positions", "message", "mended"),
    [
        (PLACES[1:], "no place for 1 node", PLACES),
        (PLACES.reset_index(drop=True), "index, must be the node labels", PLACES),
        (PLACES.iloc[[0, 1, 2, 2]], "more than one place for 'a_b", PLACES),
        (PLACES.assign(z=0).add_prefix("p"), "Keep two", PLACES.add_prefix("p")),
        (PLACES.replace(7, np.nan), "'_hidden' is not finite", PLACES),
        (PLACES.to_numpy(), r"3 nodes; got shape \(4, 2\)", PLACES.to_numpy()[:3]),
        (dict.fromkeys(LABELS, "here"), "two numbers", dict.fromkeys(LABELS, (0, 0))),
    ],
)
def test_bad_positions_are_refused_with_their_cause(model, positions, message, mended):
    edges = model.edges("asymptotic")
    with pytest.raises(ValueError, match=message):
        plot.network(model, edges, positions=positions)
    assert not plt.get_fignums()
    plot.network(model, edges, positions=mended).ax.figure.canvas.draw()


def test_an_array_of_positions_needs_a_table_whose_order_is_plain():
    edges, places = signed_table(4), np.arange(8.0).reshape(4, 2)
    assert_array_equal(plot.network(edges, positions=places).nodes.get_offsets(), places)
    with pytest.raises(ValueError, match="as a dict"):
        plot.network(edges[::-1], positions=places)
    drawn = plot.network(edges[::-1], positions=dict(enumerate(places)))
    assert_array_equal(drawn.nodes.get_offsets(), places[::-1])


def test_a_map_under_the_network_keeps_its_limits_and_aspect():
    ax = plt.subplots()[1]
    ax.imshow([[0]], extent=(-10, 20, -5, 15), aspect=1.3)
    plot.network(signed_table(4), positions=np.arange(8.0).reshape(4, 2), ax=ax)
    assert (ax.axis(), ax.get_aspect()) == ((-10, 20, -5, 15), 1.3)


@pytest.mark.parametrize(("n_nodes", "degree"), [(100, 0.1), (1000, 0.02)])
def test_unlinked_nodes_leave_the_picture_to_the_edges(n_nodes, degree):
    edges = signed_table(n_nodes, degree)
    found = edges.query("significant and source != target")
    linked = np.isin(np.arange(n_nodes), found[["source", "target"]])
    drawn = plot.network(edges)
    places = np.asarray(drawn.nodes.get_offsets())
    assert len(drawn.arrows) == len(found)
    assert (np.ptp(places[linked], axis=0) > 0.7 * np.ptp(places, axis=0)).all()
    assert [label.get_visible() for label in drawn.labels] == linked.tolist()
    assert f"{(~linked).sum()} of" in drawn.legend.get_title().get_text()


@pytest.mark.parametrize("n_nodes", [1, 2, 9, 30, 60])
@pytest.mark.parametrize("on_a_map", [False, True])
def test_long_labels_stay_distinct_apart_and_in_the_figure(n_nodes, on_a_map):
    edges = signed_table(n_nodes)
    name = "a department with a very long name, unit {}".format
    edges = edges.assign(source=edges.source.map(name), target=edges.target.map(name))
    places = dict(zip(edges.source, np.random.default_rng(0).random((n_nodes, 2)), strict=False))
    drawn = plot.network(edges, positions=places if on_a_map else None)
    (figure := drawn.ax.figure).canvas.draw()
    assert len(set(texts(drawn.labels))) == n_nodes
    boxes = [label.get_window_extent() for label in drawn.labels if label.get_visible()]
    assert boxes and all(figure.bbox.contains(*p) for box in boxes for p in box.get_points())
    if on_a_map or n_nodes != 30:  # the upright boxes of slanted labels overlap, though they do not
        assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_an_estimate_without_limit_does_not_set_the_scale():
    edges = signed_table(3).assign(coef=[0, -1e6, 0, 0.4, 0, 0.1, 0, 0, np.nan])
    edges["significant"] = edges.coef.abs() > 0
    widths = [arrow.get_linewidth() for arrow in plot.network(edges).arrows]
    assert widths[0] == widths[1] > 2 * widths[2]
    drawn = plot.heatmap(edges)
    assert (drawn.image.get_clim(), drawn.colorbar.extend) == ((-0.4, 0.4), "min")


def test_a_picture_without_edges_says_so():
    edges = signed_table(50, degree=0)
    assert "no edge" in plot.network(edges).ax.get_title()
    assert "none is significant" in plot.heatmap(edges).colorbar.ax.get_ylabel()


def test_a_large_heat_map_shows_each_edge_in_its_colour():
    edges = signed_table(300, degree=0.2)
    assert_array_equal(plot.heatmap(edges).marks.get_array(), edges.coef[edges.significant])


def test_wild_and_missing_intervals_are_marked_and_do_not_squeeze_the_rest(model, monkeypatch):
    bounds = np.dstack([np.zeros((3, 3)), model.coef_ + 0.1])
    bounds[0] = [0, 500], [0, np.inf], [np.nan, np.nan]
    monkeypatch.setattr(model, "confidence_intervals", lambda *_, **__: bounds)
    ax = plot.intervals(model).ax
    assert model.coef_[1:].max() + 0.1 < ax.get_xlim()[1] < 2
    assert [len(line.get_xdata()) for line in ax.lines if line.get_marker() == ">"] == [2, 2]
    assert texts(ax.texts) == ["no concentration interval ", "no asymptotic interval "]


def test_one_long_silence_does_not_flatten_the_qq_plot():
    X = np.r_[np.arange(200.0), 5000][:, None]
    ax = plot.qq(HawkesMLE.from_params(1.0, [[0]], 1.0), X).ax
    assert ax.get_ylim()[1] < 25
    assert "4,801" in ax.get_ylabel()


def test_the_correlogram_of_large_counts_has_lags_of_whole_steps():
    counts = pd.DataFrame(np.random.default_rng(0).poisson(20, (100, 2)))
    drawn = plot.correlogram(to_events(counts, counts=True), 0, 1)
    assert_allclose(drawn.counts.get_data().edges, np.arange(-9.5, 11))
    span = drawn.lags.get_window_extent().transformed(drawn.ax.transData.inverted())
    assert_allclose(span.intervalx, [0.5, 5.5])


def test_a_large_estimate_stays_in_the_forest_plot_though_its_bounds_do_not(model, monkeypatch):
    bounds = np.tile([0, 0.001], (3, 3, 1))
    bounds[model.coef_ == model.coef_.max()] = 0, np.inf
    monkeypatch.setattr(model, "confidence_intervals", lambda *_, **__: bounds)
    assert plot.intervals(model).ax.get_xlim()[1] > model.coef_.max()


def test_a_sharp_delay_is_drawn_at_its_height():
    model = HawkesMLE.from_params(1.0, [[0.5]], kernel=Gaussian(50, 0.05))
    heights = plot.kernel(model, 0, 0).estimate.get_data().values
    assert heights.max() == pytest.approx(0.5 / (0.05 * np.sqrt(2 * np.pi)), rel=0.03)


def test_a_silence_beyond_max_gap_is_grey():
    X = simulated()
    model = HawkesMLE(1.0, max_gap=30).fit(X[np.abs(X[:, 0] - 500) > 50])
    drawn = plot.intensity(model, start_time=400, end_time=600)
    grey = next(each for each in drawn.ax.collections if each.get_label() == "not observed")
    (path,) = grey.get_paths()
    assert path.get_extents().intervalx == pytest.approx([450, 550], abs=4)


@pytest.mark.parametrize("methods", ["robust", ["robust", "concentration", "asymptotic", "robust"]])
def test_the_forest_plot_shows_the_chosen_methods_apart(model, methods):
    drawn = plot.intervals(model, methods=methods, max_edges=1)
    chosen = [methods] if isinstance(methods, str) else methods[:3]
    assert texts(drawn.legend.get_texts()) == [*chosen, "estimate"]
    lines = np.array([drawn[method].get_segments()[0] for method in chosen])
    for method, ends in zip(chosen, lines[:, :, 0], strict=True):
        bounds = model.confidence_intervals(method).reshape(-1, 2)
        assert_allclose(ends, bounds[model.coef_.argmax()])
    assert (np.diff(np.r_[-0.4, lines[:, 0, 1], 0.4]) > 0.15).all()


@pytest.mark.parametrize("methods", [[], None, "sandwich", ["robust", "sandwich"]])
def test_unknown_methods_are_refused(model, methods):
    with pytest.raises(ValueError, match=r"methods must be one of .*'robust'"):
        plot.intervals(model, methods=methods)


def test_noisy_counts_have_a_straight_qq_plot_and_their_mean_as_intensity():
    noisy, poisson = (
        HawkesMLE.from_params(10.0, [[[0.6]]], kernel=Histogram([0, 1]), resolution=1, dispersion=d)
        for d in (0.3, None)
    )
    X = noisy.sample(300, random_state=0)
    for each, straight in (noisy, True), (poisson, False):
        expected, gaps = plot.qq(each, X).curves[0].get_data()
        assert (np.abs(gaps - expected)[expected < 5].max() < 0.5) == straight
    drawn = plot.intensity(noisy, X, start_time=1, end_time=100)
    times, heights = (each[1:-1] for each in drawn.curves[0].get_data())
    within = np.abs(times - np.rint(times)) > 0.01
    last_week = np.bincount(X[:, 0].astype(int))[times.astype(int) - 1]
    assert_allclose(read_off_the_scale(drawn, 0, heights)[within], 10 + 0.6 * last_week[within])


@pytest.fixture(scope="module")
def changes():
    """Of the three LABELS, the first acts more on the second, and the second less on the third."""

    def fit(first, second, seed):
        coef = [[0, 0, 0], [first, 0, 0], [0, second, 0]]
        X = simulate_hawkes(1.0, coef, 5.0, end_time=1000, random_state=seed)
        frame = pd.DataFrame({"time": X[:, 0], "node": np.array(LABELS)[X[:, 1].astype(int)]})
        return HawkesMLE(5.0, nodes=LABELS).fit(frame)

    return compare_edges(fit(0.1, 0.5, seed=0), fit(0.8, 0.2, seed=1), "asymptotic")


def change_table(rows):
    """Each row is the change, its bounds, and whether it is significant."""
    table = pd.DataFrame(rows, columns=["coef", "lower", "upper", "significant"])
    return table.assign(source=table.index, target="x", before=0.25, after=0.25 + table.coef)


def test_differences_show_what_changed_which_way_and_from_what_to_what(changes):
    figure, ax = plt.subplots()
    untouched, drawn = changes.copy(), plot.differences(changes, max_edges=5, ax=ax)
    pd.testing.assert_frame_equal(changes, untouched)
    assert drawn.ax is ax and plt.get_fignums() == [figure.number]
    figure.canvas.draw()  # a formula would fail to parse
    assert texts(ax.get_yticklabels())[:2] == [" → ".join(LABELS[:2]), " → ".join(LABELS[1:])]
    assert_allclose(drawn.estimates.get_offsets(), np.c_[drawn.shown.coef, range(5)])
    for name, rows in {"rose": [0], "fell": [1], "not_significant": [2, 3, 4]}.items():
        lines = np.array(drawn[name].get_segments())
        assert_allclose(lines[:, :, 0], drawn.shown[["lower", "upper"]].iloc[rows])
        assert_array_equal(lines[:, 0, 1], rows)
    beside = [text.split(" → ") for text in texts(drawn.beside.get_yticklabels())]
    assert_allclose(np.array(beside, dtype=float), drawn.shown[["before", "after"]], rtol=0.05)
    assert texts(drawn.legend.get_texts()) == ["rose", "fell", "not significant"]
    assert "2 of 9 (the first 5" in drawn.legend.get_title().get_text()


def test_differences_are_marked_by_their_column_and_noise_comes_last():
    rows = [(0, 0, 0, False), (5, -90, 99, False), (0.3, 0.1, 0.5, False), (-0.1, -0.3, 0.1, True)]
    drawn = plot.differences(change_table(rows))
    assert drawn.shown.index.tolist() == [3, 2, 1, 0]
    faces = [to_hex(colour) for colour in drawn.estimates.get_facecolors()]
    assert faces == ["#d55e00", "#ffffff", "#ffffff", "#ffffff"]


@pytest.mark.parametrize("nullable", [False, True])
def test_wild_differences_are_marked_and_do_not_squeeze_the_rest(nullable):
    rows = [(0.3, 0.2, 1e9, True), (0.2, 0.1, np.inf, True), (-1e6, -np.inf, -0.1, True)]
    table = change_table([*rows, (0.1, -1e7, 1e7, False), (0.1, np.nan, np.nan, False)])
    ax = plot.differences(table.astype({"lower": "Float64"}) if nullable else table).ax
    assert -2 < ax.get_xlim()[0] < -0.1 < 0.3 < ax.get_xlim()[1] < 2
    heads = [line.get_marker() for line in ax.lines for _ in line.get_xdata()]
    assert (heads.count("<"), heads.count(">")) == (2, 3)
    assert texts(ax.texts).count("no interval ") == 1


SIZES = st.sampled_from([0, 1e-9, 0.1, 3, 1e12, np.inf, np.nan])


@settings(max_examples=20)
@given(
    st.lists(st.tuples(SIZES, st.sampled_from([-1, 1]), SIZES, SIZES, st.booleans()), max_size=6)
)
def test_any_table_of_changes_is_drawn_with_the_significant_ones_first(rows):
    table = change_table([(s * c, s * c - a, s * c + b, found) for c, s, a, b, found in rows])
    drawn = plot.differences(table, max_edges=4)
    drawn.ax.figure.canvas.draw()
    plt.close("all")
    assert drawn.shown.significant.tolist() == sorted(table.significant, reverse=True)[:4]
    assert -np.inf < drawn.ax.get_xlim()[0] < 0 < drawn.ax.get_xlim()[1] < np.inf


def test_pictures_of_no_change_say_so(changes):
    same = changes[~changes.significant]
    assert "0 of 7" in plot.differences(same).legend.get_title().get_text()
    assert "empty" in plot.differences(changes[:0]).legend.get_title().get_text()
    assert plot.network(same).ax.get_title() == "no change is significant"


def test_each_of_many_differences_has_its_own_label_in_the_figure():
    table = signed_table(300).eval(
        "lower = coef - 0.1\nupper = coef + 0.1\nbefore = 0\nafter = coef"
    )
    table["source"] = table.source.map("a department with a very long name, unit {}".format)
    drawn = plot.differences(table, max_edges=70)
    (figure := drawn.ax.figure).canvas.draw()
    assert drawn.shown.significant.all() and len(set(texts(drawn.ax.get_yticklabels()))) == 70
    for axes in drawn.ax, drawn.beside:
        boxes = [label.get_window_extent() for label in axes.get_yticklabels()]
        assert all(figure.bbox.contains(*p) for box in boxes for p in box.get_points())
        assert len(boxes) == 70 and not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_the_network_and_the_heat_map_say_that_they_show_changes(changes):
    drawn = plot.network(changes)
    key = texts(drawn.legend.get_texts())
    assert key[:2] == ["effect rose", "effect fell"] and key[-1].startswith("change ±")
    assert [to_hex(arrow.get_edgecolor()) for arrow in drawn.arrows] == ["#0072b2", "#d55e00"]
    assert "after minus before" in plot.heatmap(changes).colorbar.ax.get_ylabel()
    on_a_map = plot.network(changes.assign(target=changes.source), positions=PLACES)
    assert "effect on itself rose" in texts(on_a_map.legend.get_texts())


def test_changes_and_edges_are_not_taken_for_each_other(model, changes):
    for draw in plot.network, plot.heatmap:
        with pytest.raises(ValueError, match="Pass the table alone"):
            draw(model, changes)
    with pytest.raises(ValueError, match=r"from compare_edges.*plot\.intervals\(model\)"):
        plot.differences(model.edges("asymptotic"))
    with pytest.raises(TypeError, match=r"from compare_edges.*got HawkesMLE"):
        plot.differences(model)
    with pytest.raises(ValueError, match="lower"):
        plot.differences(changes.drop(columns="lower"))
    assert not plt.get_fignums()
