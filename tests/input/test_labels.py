import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hawkes_estimators._input import read_fit_table, read_table


def events(labels):
    frame = pl.DataFrame if isinstance(labels, pl.Series) else pd.DataFrame
    return frame({"time": np.arange(len(labels)) / 2, "node": labels})


@pytest.mark.parametrize(
    ("labels", "nodes", "kind"),
    [
        ([10, -3, 10], [-3, 10], "i"),
        ([2**62 + 1, 2**62], [2**62, 2**62 + 1], "i"),
        ([4e12, 1.0], [1, 4 * 10**12], "i"),
        ([1.5, 1.0], [1.0, 1.5], "f"),
        ([True, False], [False, True], "b"),
        (["b", "a", "b"], ["a", "b"], "O"),
        (["b", 2, "a"], [2, "a", "b"], "O"),
        ([(1, 2), (0, 5)], [(0, 5), (1, 2)], "O"),
        (pd.Categorical(["b", "a"], ["z", "b", "a"]), ["a", "b"], "O"),
        (pd.Categorical(["a", "b"], ["z", "b", "a"], ordered=True), ["b", "a"], "O"),
        (pd.cut([7, 1], [0, 2, 4, 8]), [pd.Interval(0, 2), pd.Interval(4, 8)], "O"),
        (pl.Series(["b", "a"]), ["a", "b"], "O"),
        (pl.Series(["b", "a"], dtype=pl.Categorical), ["a", "b"], "O"),
        (pl.Series(["a", "b"], dtype=pl.Enum(["z", "b", "a"])), ["b", "a"], "O"),
    ],
)
def test_nodes_are_the_users_labels(labels, nodes, kind):
    table, schema = read_fit_table(events(labels))
    assert schema.nodes.tolist() == nodes and schema.nodes.dtype.kind == kind
    assert schema.nodes[table.nodes].tolist() == list(labels)
    assert read_table(events(labels), schema).nodes.tolist() == table.nodes.tolist()


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(st.lists(st.integers(-9, 9) | st.integers(-(2**33), 2**33), min_size=1, max_size=20))
def test_codes_agree_with_sorting(labels):
    table, schema = read_fit_table(np.column_stack([np.arange(len(labels)) / 2, labels]))
    assert schema.nodes.tolist() == sorted(set(labels))
    assert schema.nodes[table.nodes].tolist() == labels


def test_a_label_that_first_occurs_late():
    labels = np.r_[np.tile([0, 3], 50_000), 1]
    table, schema = read_fit_table(events(labels))
    assert schema.nodes.tolist() == [0, 1, 3] and table.nodes[-3:].tolist() == [0, 2, 1]


def test_rows_that_mix_numbers_and_text():
    for X in ([[1.5, "b"], [2, "a"]], np.array([["1.5", "b"], ["2", "a"]])):
        table, schema = read_fit_table(X)
        assert table.times.tolist() == [0, 0.5] and schema.nodes.tolist() == ["a", "b"]


def test_listed_nodes_set_the_order():
    table, schema = read_fit_table(events(["a", "c"]), nodes=("c", "b", "a"))
    assert schema.nodes.tolist() == ["c", "b", "a"] and table.nodes.tolist() == [2, 0]


@pytest.mark.parametrize(
    ("nodes", "message"),
    [
        ([1, 3], r"not in nodes \(2\), first at row 1"),
        (["1", "2"], "only by case, spaces or type"),
        ([1, 2, 1], "repeats the label 1"),
        ([1, 2, None], "no missing"),
        (3, "list of labels"),
        ({1, 2}, "list of labels"),
        ([[1], [2]], "flat list"),
        (range(5001), "at most 5,000"),
    ],
)
def test_bad_nodes(nodes, message):
    with pytest.raises(ValueError, match=message):
        read_fit_table(events([1, 2]), nodes=nodes)


@pytest.mark.parametrize(
    "labels",
    [
        [1, np.nan, np.nan],
        [1, np.inf, 2],
        ["a", None, "b"],
        ["a", " ", "b"],
        pd.array([1, None, 2]),
        pl.Series([1, None, 2]),
        pl.Series(["a", None, "b"]),
    ],
)
def test_missing_labels(labels):
    with pytest.raises(ValueError, match=r"node column 'node' has .*(NaN|inf).* row 1"):
        read_fit_table(events(labels))


@pytest.mark.parametrize("labels", [["a", "A"], ["a", "a "], [1, "1"]])
def test_labels_that_look_alike_stay_apart(labels):
    with pytest.warns(UserWarning, match="differ only by case, spaces or type"):
        assert len(read_fit_table(events(labels))[1].nodes) == 2


def test_unseen_nodes_get_one_warning():
    _, schema = read_fit_table(events([1, 5]))
    with pytest.warns(UserWarning, match=r"unseen at fit \(2, 9\) in 3 row") as caught:
        assert read_table(events([5, 2, 9, 2]), schema).nodes.tolist() == [1, -1, -1, -1]
    assert len(caught) == 1


@pytest.mark.parametrize("times", [np.arange(12) / 7, np.arange(400), np.arange(4000) // 10])
def test_swapped_columns(times):
    nodes = np.arange(len(times)) % 3
    with pytest.raises(ValueError, match="swapped"):
        read_fit_table(np.column_stack([nodes, times]))


def test_many_nodes():
    with pytest.raises(ValueError, match="5,001 nodes"):
        read_fit_table(events(np.arange(20_000) % 5001))
    assert len(read_fit_table(events(np.arange(20_000) % 5000))[1].nodes) == 5000
    assert len(read_fit_table(events(np.arange(40)), nodes=range(40))[1].nodes) == 40


def test_a_measurement_taken_for_the_node():
    X = pd.DataFrame({"time": np.arange(20), "magnitude": [2.5, 3.1] * 10})
    with pytest.warns(UserWarning, match="'magnitude' holds fractions"):
        read_fit_table(X)
    read_fit_table(X, node_col="magnitude")
