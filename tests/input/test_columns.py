import ast
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from hawkes_estimators import to_events
from hawkes_estimators._input import read_fit_table, read_table

TIME, NODE = [12.5, 10.0, 11.0], [7, 3, 7]
ARRAY = np.column_stack([TIME, NODE])


def assert_read(table, schema):
    assert_array_equal(table.times, [2.5, 0.0, 1.0], strict=True)
    assert_array_equal(table.nodes, np.int32([1, 0, 1]), strict=True)
    assert_array_equal(schema.nodes, np.array([3, 7]), strict=True)
    assert schema.origin == 10.0


class OnlyConvertible:
    def __array__(self, dtype=None, copy=None):
        return ARRAY


@pytest.mark.parametrize(
    "X",
    [
        ARRAY,
        np.asfortranarray(ARRAY),
        ARRAY.astype(np.float32),
        ARRAY.astype(">f8"),
        ARRAY.astype(object),
        ARRAY.tolist(),
        list(ARRAY),
        OnlyConvertible(),
        np.rec.fromarrays([NODE, TIME], names="node,time"),
        pd.DataFrame(ARRAY),
        pd.DataFrame({"t": TIME, "unit": NODE}, index=[9, 4, 4]),
        pd.DataFrame({" NODE": NODE, "Time ": TIME}),
        pd.DataFrame({"unit": NODE, "time": TIME}),
        pd.DataFrame({"size": np.nan, "node": NODE, "time": TIME}),
        pd.DataFrame({"time": TIME, "node": NODE}).convert_dtypes(),
        pd.DataFrame({"time": TIME, "node": NODE}).astype("category"),
        pl.DataFrame({"node": NODE, "time": TIME}),
    ],
)
def test_every_container_gives_the_same_events(X):
    table, schema = read_fit_table(X)
    assert_read(table, schema)
    assert_read(read_table(X, schema), schema)
    assert table.sequence_labels is None and table.kept is None and not table.sequences.any()


@pytest.mark.parametrize("dtype", [np.int32, np.float64])
def test_the_callers_memory_is_neither_written_nor_kept(tmp_path, dtype):
    np.save(tmp_path / "X.npy", np.asfortranarray([[0, 0, 0], [1, 1, 0]], dtype=dtype))
    X, nodes = np.load(tmp_path / "X.npy", mmap_mode="r"), np.arange(2)
    table, schema = read_fit_table(X, sequence_col=2, time_col=0, nodes=nodes)
    assert not any(np.shares_memory(X, a) for a in (table.times, table.nodes, table.sequences))
    assert not np.shares_memory(nodes, schema.nodes)


def test_roles_by_name_and_position():
    X = pd.DataFrame({"run": ["b", "a", "b"], "unit": NODE, "time": 0, "t": TIME})
    for roles in [("t", "unit", "run"), (3, 1, 0), (-1, "UNIT", np.int64(0))]:
        table, schema = read_fit_table(
            X, time_col=roles[0], node_col=roles[1], sequence_col=roles[2]
        )
        assert_read(table, schema)
        assert table.sequence_labels.tolist() == ["a", "b"]
        assert table.sequences.tolist() == [1, 0, 1]


def test_without_a_node_column_there_is_one_node():
    table, schema = read_fit_table(pd.DataFrame({"Trial": NODE, "t": TIME}))
    assert schema.nodes.tolist() == [0] and table.sequence_labels.tolist() == [3, 7]
    assert read_fit_table(ARRAY[:, :1], nodes=["a"])[1].nodes.tolist() == ["a"]
    with pytest.raises(ValueError, match="no node column"):
        read_fit_table(ARRAY[:, :1], nodes=["a", "b"])


def test_unused_columns_are_named_once():
    X = pd.DataFrame({"t": TIME, "unit": NODE, "size": 1})
    with pytest.warns(UserWarning, match="'size' of X are unused.*'t' as the time"):
        _, schema = read_fit_table(X)
    read_table(X, schema)
    with pytest.warns(UserWarning, match="'session_id' of X are unused"):
        read_fit_table(pd.DataFrame({"time": TIME, "node": NODE, "session_id": 1}))


@pytest.mark.parametrize(
    ("columns", "roles", "message"),
    [
        (["time", "TIME", "node"], {}, "could each hold the time"),
        (["time", "trial", "sequence"], {}, "Choose one with sequence_col"),
        (["a", "b", "c"], {"time_col": "t"}, "matches none of the columns of X: 'a', 'b', 'c'"),
        (["a", "b", "c"], {"node_col": 3}, "only 3 column"),
        (["a", "b", "c"], {"node_col": 1.0}, "name or position"),
        (["a", "b", "c"], {"time_col": 0, "node_col": "a"}, "must differ"),
        (["node"], {}, "no column left for the time"),
    ],
)
def test_unclear_roles(columns, roles, message):
    with pytest.raises(ValueError, match=message):
        read_fit_table(pd.DataFrame(np.eye(len(columns)), columns=columns), **roles)


@pytest.mark.parametrize("role", ["time", "node", "trial"])
def test_a_role_in_the_index_is_not_passed_over(role):
    X = pd.DataFrame({"time": TIME, "node": NODE, "trial": [0, 1, 2]}).set_index(role)
    with pytest.raises(ValueError, match=f"{role.replace('trial', 'sequence')} seems to be in"):
        read_fit_table(X)


@pytest.mark.parametrize(
    ("X", "error", "message"),
    [
        (sparse.csr_array(ARRAY), TypeError, "Sparse"),
        (ARRAY + 1j, ValueError, "Complex data not supported"),
        (np.empty((0, 2)), ValueError, r"0 sample\(s\)"),
        (np.empty((12, 0)), ValueError, r"0 feature\(s\) \(shape=\(12, 0\)\) while a minimum"),
        (np.array(TIME), ValueError, "Reshape your data"),
        (pd.Series(TIME), ValueError, "Reshape your data"),
        (np.array([[{}, 1], [1, 1]]), TypeError, "argument must be .* string.* number"),
        (np.array([[1, {}], [1, 1]]), TypeError, "argument must be .* string.* number"),
        ("events.csv", TypeError, "read_events"),
        (pl.LazyFrame({"time": TIME}), TypeError, "collect"),
        (np.ma.masked_equal(ARRAY, 10.0), ValueError, "missing value .* row 1"),
        ([np.array([1.0, 2.0]), np.array([3.0])], ValueError, "to_events"),
        ([np.array([1.0, 2.0, 4.0]), np.array([0.5, 2.0, 3.0])], ValueError, "to_events"),
        ([[np.array([1.0]), np.array([2.0])]] * 2, ValueError, "to_events"),
        (np.array([[1.0, 2.0], [3.0]], dtype=object), ValueError, "to_events"),
        ({"a": TIME}, ValueError, "to_events"),
        ((np.arange(50.0), np.zeros(50)), ValueError, "column_stack"),
    ],
)
def test_what_is_not_an_event_table(X, error, message):
    with pytest.raises(error, match=message):
        read_fit_table(X)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_empty_rows_are_dropped_and_rows_keep_their_numbers(frame):
    with pytest.warns(UserWarning, match="Dropped 2 wholly empty row.*row 1"):
        table, _ = read_fit_table(
            frame({"time": [1.0, None, 2.0, None], "node": ["a", None, "b", " "]})
        )
    assert table.kept.tolist() == [True, False, True, False]
    assert table.times.tolist() == [0, 1] and table.nodes.tolist() == [0, 1]
    with (
        pytest.warns(UserWarning, match="Dropped 1"),
        pytest.raises(ValueError, match=r"time column 'time' has a missing .* row 2"),
    ):
        read_fit_table(frame({"time": [None, 1.0, None], "node": [None, "a", "b"]}))


def test_later_tables_must_have_the_fitted_columns():
    X = pd.DataFrame({"node": NODE, "time": TIME})
    _, schema = read_fit_table(X)
    with pytest.raises(ValueError, match="must be in the same order"):
        read_table(X[["time", "node"]], schema)
    with pytest.raises(ValueError, match=r"unseen at fit time:\n- t\n.*now missing:\n- time\n"):
        read_table(X.rename(columns={"time": "t"}), schema)
    with pytest.raises(ValueError, match="X has 1 features, but HawkesMLE is expecting 2"):
        read_table(ARRAY[:, :1], schema)
    with pytest.warns(UserWarning, match="does not have valid feature names"):
        assert_read(read_table(X.to_numpy(), schema), schema)

    _, schema = read_fit_table(ARRAY)
    with pytest.raises(ValueError, match="time in column 1"):
        read_table(X, schema)
    with pytest.warns(UserWarning, match="fitted without feature names"):
        assert_read(read_table(X[["time", "node"]], schema), schema)


RNG = np.random.default_rng(0)
SECONDS, UNITS = np.sort(RNG.uniform(0, 900, 40)), RNG.integers(3, size=40)
ROWS, UNIX = np.arange(40), (1.6e9 + 100 * SECONDS).astype(int)
STAMPS = pd.to_datetime(UNIX, unit="s")


def roles_of(X, **options):
    return read_fit_table(X, **options)[1].roles


def named_in(message, parameter):
    return {parameter: ast.literal_eval(re.search(rf"{parameter}=('[^']*'|\d+)", str(message))[1])}


@pytest.mark.filterwarnings("ignore:Column.* are unused")
@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize(
    ("columns", "time", "node"),
    [
        ({"alarm": UNITS, "start_timestamp": UNIX, "end_timestamp": UNIX + 5}, 1, 0),
        ({"Unit": UNITS, "Time (s)": SECONDS[::-1]}, 1, 0),
        ({"id": ROWS * 3, "createdAt": STAMPS, "kind": UNITS}, 1, 2),
        ({"a": UNITS, "b": STAMPS.astype(str).tolist()}, 1, 0),
        ({"a": ROWS, "b": UNIX, "c": UNITS}, 1, 2),
        ({"neuron": UNITS, "x": SECONDS}, 1, 0),
        # The first column stays the time when nothing speaks against it.
        ({"a": RNG.permutation(SECONDS), "b": UNITS}, 0, 1),
        ({"a": ROWS, "b": UNITS}, 0, 1),
        ({"day": UNITS, "region": UNITS, "updated_at": STAMPS}, 0, 1),
        ({"tau": SECONDS, "unit": UNITS, "recorded": STAMPS}, 0, 1),
        ({"onset": SECONDS, "kind": UNITS, "response_time": SECONDS}, 0, 1),
        ({"x": UNIX, "unit": UNITS, "date": ["2021-03-04"] * 40}, 0, 1),
        ({"x": ROWS // 3, "unit": UNITS, "other_time": RNG.permutation(SECONDS)}, 0, 1),
        ({"x": RNG.permutation(SECONDS), "unit": UNITS, "updated": STAMPS}, 0, 1),
        ({"latency": SECONDS, "x": UNITS}, 0, 1),
        ({"event": SECONDS, "x": UNITS}, 0, 1),
    ],
)
def test_the_time_is_the_column_with_the_evidence(frame, columns, time, node):
    assert roles_of(frame(columns))[:2] == (time, node)


def test_an_array_keeps_its_order_whatever_it_holds():
    with pytest.warns(UserWarning, match="unused"):
        assert roles_of(np.column_stack([ROWS, UNITS, UNIX]))[:2] == (0, 1)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"node": UNITS, "a": ROWS * 7, "b": UNIX}, "'a', 'b'"),
        ({"node": UNITS, "a": ROWS, "b": SECONDS}, "'a', 'b'"),
        ({"node": UNITS, "a": ROWS, "sent_at": STAMPS, "seen_at": STAMPS}, "'sent_at', 'seen_at'"),
        ({"node": UNITS, "year": 2000 + ROWS, "month": 1, "day": 1}, "separate columns"),
    ],
)
def test_without_evidence_the_message_names_a_time_col_that_works(columns, message):
    with pytest.raises(ValueError, match=message) as caught:
        roles_of(X := pd.DataFrame(columns))
    option = named_in(caught.value, "time_col")
    assert X.columns[roles_of(X, **option).time] == option["time_col"]


def test_a_clock_of_digits_beside_a_date_gets_a_warning():
    X = pd.DataFrame({"Date": [81109, 81110], "Time": [235959, 1], "node": 0})
    with pytest.warns(UserWarning, match="clock written as digits") as caught:
        roles_of(X)
    assert roles_of(X, **named_in(caught[0].message, "time_col")).time == 1
    assert roles_of(X.assign(Time=[235999, 1])).time == 1


def test_a_catalogue_without_labels_is_one_node():
    X = pd.DataFrame({"time": SECONDS, "magnitude": RNG.uniform(2, 6, 40).round(1)})
    with pytest.warns(UserWarning, match=r"one node.*X\[\['time'\]\]"):
        assert roles_of(X).node is None
    assert roles_of(X[["time"]]).node is roles_of(X, mark_col="magnitude").node is None
    assert roles_of(X.assign(node=UNITS)).node == 2


def test_an_unused_column_of_sequences_is_offered_as_such():
    X = pd.DataFrame({"time": SECONDS, "node": UNITS, "device": ROWS % 4})
    with pytest.warns(UserWarning, match="'device' of X are unused") as caught:
        roles_of(X)
    assert roles_of(X, **named_in(caught[0].message, "sequence_col")).sequence == 2


@pytest.mark.parametrize(
    "steps",
    [ROWS, pd.date_range("2021", periods=40), pd.date_range("2021", periods=40).astype(str)],
)
@pytest.mark.parametrize("names", [["flu"], ["flu", "measles"]])
def test_a_wide_table_of_counts_is_not_taken_for_events(steps, names):
    X = pd.DataFrame({"day": steps} | dict.fromkeys(names, UNITS))
    with pytest.raises(ValueError, match=r"to_events\(X.set_index\('day'\), counts=True") as caught:
        roles_of(X)
    assert named_in(caught.value, "resolution")["resolution"] == (1 if steps is ROWS else 86400)
    table, schema = read_fit_table(to_events(X.set_index("day"), counts=True))
    assert schema.nodes.tolist() == names and len(table.times) == UNITS.sum() * len(names)
    assert roles_of(X, **named_in(caught.value, "node_col")).node == 1


@pytest.mark.parametrize(
    "last", ["2016-1", "2016-01-1", "2016-01-15T1", "2016-01-15T10:2", "today"]
)
def test_text_that_pandas_would_complete_is_refused(last):
    with pytest.raises(ValueError, match=f"{last}.*row 2"):
        roles_of(pd.DataFrame({"time": ["2016-01-09T10:20", "2016-01-12T10:20", last]}))


def test_unpadded_dates_are_not_cut_short():
    table, _ = read_fit_table(pd.DataFrame({"time": ["2016/1/11", "2016/1/12", "2016/2/1"]}))
    assert (table.times / 86400).tolist() == [0, 1, 21]


def test_a_first_column_that_could_be_the_time_is_not_passed_over_in_silence():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "x": rng.uniform(0, 50, 200),
            "node": "a",
            "load_time": np.cumsum(rng.exponential(size=200)),
        }
    )
    with pytest.warns(UserWarning, match="'x' of X are unused.*'load_time' as the time"):
        read_fit_table(X)
