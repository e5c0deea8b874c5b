"""Times by node in frames, matrices and the arrays of other libraries."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import io

from hawkes_estimators import HawkesMLE, to_events

RNG = np.random.default_rng(0)
TRAINS = {name: np.sort(RNG.uniform(0, 50, n)) for name, n in {"a": 40, "b": 25, "c": 31}.items()}
LISTS = [train.tolist() for train in TRAINS.values()]
BY_ROW = {"unit": list(TRAINS), "times": LISTS}
PADDED = pd.DataFrame({name: pd.Series(train) for name, train in TRAINS.items()})

LABELLED = {
    "lists by row": pd.DataFrame(BY_ROW),
    "lists first": pd.DataFrame({"time": LISTS, "node": list(TRAINS)}),
    "lists by index": pd.DataFrame({"t": list(TRAINS.values())}, index=list(TRAINS)),
    "lists beside other columns": pd.DataFrame({"depth": 0.5, **BY_ROW, "amplitudes": LISTS}),
    "lists in one row": pd.DataFrame({name: [train] for name, train in TRAINS.items()}),
    "columns": PADDED,
    "unsorted columns": PADDED.sample(frac=1, random_state=0),
    "nullable columns": PADDED.convert_dtypes(),
    "column vectors": {name: train[:, None] for name, train in TRAINS.items()},
    "row vectors": {name: train[None] for name, train in TRAINS.items()},
    "frames of one column": {name: pd.DataFrame({"time": t}) for name, t in TRAINS.items()},
    "arrow arrays": {name: pa.array(train) for name, train in TRAINS.items()},
    "arrow chunks": {name: pa.chunked_array([t[:9], t[9:]]) for name, t in TRAINS.items()},
    "arrow lists by row": pa.table(BY_ROW),
    "arrow batch": pa.record_batch(BY_ROW),
    "arrow columns": pa.Table.from_pandas(PADDED),
    "arrow in pandas": pa.table(BY_ROW).to_pandas(types_mapper=pd.ArrowDtype),
    "polars series": {name: pl.Series(train) for name, train in TRAINS.items()},
    "polars lists by row": pl.DataFrame(BY_ROW),
    "polars columns": pl.from_pandas(PADDED),
}
NUMBERED = {
    "lists by row": pd.DataFrame({"id": range(3), "t": LISTS}),
    "columns": PADDED.to_numpy(),
    "rows": PADDED.to_numpy().T,
    "column vectors": [train[:, None] for train in TRAINS.values()],
    "arrow arrays": list(map(pa.array, LISTS)),
    "arrow list": pa.array(LISTS),
    "arrow large list": pa.array([[0.0], *LISTS], pa.large_list(pa.float64()))[1:],
    "arrow chunked list": pa.chunked_array([LISTS[:1], LISTS[1:]]),
    "polars list": pl.Series(LISTS),
}


def by_node(X):
    return {node: X.time[X.node == node].tolist() for node in X.attrs["nodes"]}


@pytest.mark.parametrize(
    ("obj", "labels"),
    [pytest.param(obj, "abc", id=f"labelled {name}") for name, obj in LABELLED.items()]
    + [pytest.param(obj, range(3), id=f"numbered {name}") for name, obj in NUMBERED.items()],
)
def test_fit_advises_to_events_which_converts(obj, labels):
    model = HawkesMLE(1.0, mask=np.zeros((3, 3)))
    with pytest.raises(ValueError, match=r"to_events\(X\)"):
        model.fit(obj)
    X = to_events(obj)
    assert by_node(X) == dict(zip(labels, LISTS, strict=True))
    assert model.fit(X, start_time=0, end_time=50).intercept_ == pytest.approx([0.8, 0.5, 0.62])


@pytest.mark.parametrize(
    "wrap", [pa.array, lambda t: pa.chunked_array([t]), pl.Series, lambda t: t[:, None]]
)
def test_a_single_node(wrap):
    assert by_node(to_events(wrap(TRAINS["a"]))) == {0: LISTS[0]}


@pytest.mark.parametrize("shape", [(3, 1), (1, 3)])
def test_a_cell_array_from_matlab(shape, tmp_path):
    cells = np.fromiter([TRAINS["a"], np.zeros(0), TRAINS["c"][:1]], dtype=object).reshape(shape)
    io.savemat(tmp_path / "spikes.mat", {"cells": cells})
    X = to_events(io.loadmat(tmp_path / "spikes.mat")["cells"])
    assert by_node(X) == {0: LISTS[0], 1: [], 2: LISTS[2][:1]}


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])
def test_silent_nodes_and_trials(frame):
    silent = to_events(frame({"unit": list("abc"), "times": [None, [1.0], []]}))
    assert by_node(silent) == {"a": [], "b": [1.0], "c": []}
    expected = [[1.0, "a", 5], [2.0, "b", 5], [3.0, "a", 6]]
    long = {"trial": [5, 5, 6], "unit": list("aba"), "spike_times": [[1.0], [2.0], [3.0]]}
    wide = {"trial": [5, 6], "a": [[1.0], [3.0]], "b": [[2.0], None]}
    for table in (long, wide):
        assert to_events(frame(table)).to_numpy().tolist() == expected


@given(st.lists(st.tuples(st.floats(0, 9), st.sampled_from("abc"), st.integers(0, 2)), min_size=1))
def test_grouping_and_converting_gives_the_events_back(events):
    X = pd.DataFrame(events, columns=["time", "node", "trial"])
    X = pd.concat([X, X.assign(trial=3)])  # so that a node occurs in two trials
    grouped = X.groupby(["trial", "node"]).time.agg(list)
    in_polars = pl.from_pandas(X).group_by("node", "trial").agg("time")
    for obj in (grouped, grouped.reset_index(), in_polars, in_polars.lazy(), in_polars.to_arrow()):
        assert sorted(to_events(obj).to_numpy().tolist()) == sorted(X.to_numpy().tolist())


def test_nanoseconds_and_zones_survive_lists_and_padding():
    ticks = (1_700_000_000_000_000_001 + np.arange(3)).tolist()
    for kind in (pa.int64(), pa.timestamp("ns", "Europe/Paris")):
        listed = pa.table({"times": pa.array([ticks[:2], ticks[2:]], pa.list_(kind))})
        padded = pa.table({"a": pa.array(ticks[:2], kind), "b": pa.array([ticks[2], None], kind)})
        for obj in (listed, padded, pl.from_arrow(listed), pl.from_arrow(padded)):
            time = to_events(obj).time
            assert time.astype("int64").tolist() == ticks
            assert getattr(kind, "tz", "None") == str(getattr(time.dtype, "tz", None))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"t": [0.5, 1.5], "id": [0, 1]}, "needs no conversion"),
        ({"t": [1, 2, 3], "id": list("aba")}, "needs no conversion"),
        ({"t": TRAINS["a"], "magnitude": RNG.uniform(2, 6, 40)}, "needs no conversion"),
        ({"a": [0, 2, 0, 1], "b": [1, 1, 0, 3]}, "counts=True"),
        ({"time": [1.0], "tags": [["x"]]}, "needs no conversion"),
        ({"unit": ["a", "a"], "times": [[1.0], [2.0]]}, "Several rows of obj have the node 'a'"),
        ({"unit": ["a"], "on": [[1.0]], "off": [[2.0]]}, "Keep only one"),
        ({"trial": [0], "x": ["a"], "y": ["b"], "times": [[1.0]]}, 'Rename one to "node"'),
    ],
)
def test_other_tables_are_not_taken_for_nodes(columns, message):
    with pytest.raises(ValueError, match=message):
        to_events(pd.DataFrame(columns))


TIED = np.array([[1.0, 1, 2], [3, 3, 4]])


@pytest.mark.parametrize(
    ("obj", "remedy"),
    [
        (pd.DataFrame(TIED.T), r"\{name.*\}"),
        (TIED, r"list\(obj\)"),
        (TIED.T, r"list\(obj\.T\)"),
        (pd.DataFrame({"time": [TIED.ravel()], "node": [[0, 0, 0, 1, 1, 1]]}), r"obj\.expl.*\)"),
    ],
)
def test_the_advice_for_an_unclear_table_works(obj, remedy):
    with pytest.raises(ValueError, match=remedy) as error:
        to_events(obj)
    mended = eval(re.search(remedy, str(error.value))[0], {"obj": obj})
    X = mended if isinstance(mended, pd.DataFrame) else to_events(mended)
    assert X.to_numpy().tolist() == [[1, 0], [1, 0], [2, 0], [3, 1], [3, 1], [4, 1]]


def test_a_saved_index_is_no_node():
    frame = pd.DataFrame({"Unnamed: 0": [0, 1, 2], "a": [1.1, 2, 3], "b": [1.5, np.nan, np.nan]})
    assert to_events(frame).attrs["nodes"] == ["a", "b"]


def test_arguments_from_arrow():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"time": np.sort(rng.uniform(0, 99, 99)), "node": rng.integers(2, size=99)})
    observed = pa.table({"start": [0], "end": [99]})
    ours = HawkesMLE(1.0, nodes=pa.array([1, 0]), observed=observed).fit(X)
    assert ours.intercept_ == pytest.approx(HawkesMLE(1.0).fit(X).intercept_[::-1], abs=1e-4)
