import pickle
import pickletools

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from hawkes_estimators._input import Schema, read_fit_table, read_table

STAMPS = pd.to_datetime(["2021-03-04 12:00:00.25", "2021-07-04 12:00:00.00"])
TABLES = [
    np.array([[10.5, 3], [11.0, 7]]),
    np.array([[2**60 + 1, 3], [2**60 + 2, 7]]),
    np.array([[10.5, "a"], [11.0, "b"]], dtype=object),
    np.array([[10.5], [11.0]]),
    STAMPS.to_numpy()[:, None],
    pd.DataFrame({"Node": ["a", "b"], "Time": STAMPS}),
    pd.DataFrame({"time": STAMPS.tz_localize("Europe/Paris"), "node": [1, 2], "trial": 0}),
    pd.DataFrame({"t": pd.to_timedelta([1, 2], unit="ms"), "unit": [1, 2]}),
    pl.DataFrame({"time": STAMPS.to_numpy(), "node": ["a", "b"]}).with_columns(
        pl.col("time").dt.replace_time_zone("Europe/Paris")
    ),
]


@pytest.mark.parametrize("X", TABLES)
def test_a_stored_schema_gives_the_table_back(X):
    table, schema = read_fit_table(X)
    stored = pickle.dumps(schema.to_state())
    words = {word for _, word, _ in pickletools.genops(stored) if isinstance(word, str)}
    assert not any(word.startswith(("hawkes", "pandas.", "polars.", "zoneinfo")) for word in words)

    schema = Schema.from_state(pickle.loads(stored))
    back = schema.to_user_table(table.times, table.nodes)
    assert type(back) is type(X)
    if isinstance(X, np.ndarray):
        assert_array_equal(back, X)
    else:
        assert list(back.columns) == list(X.columns)
        for name in X.columns:
            assert list(back[name]) == list(X[name])
            assert list(map(str, back[name])) == list(map(str, X[name]))
    assert_array_equal(read_table(back, schema).times, table.times)
    assert len(schema.to_user_table(np.zeros(0), np.zeros(0, dtype=int))) == 0


def test_the_first_stored_form_still_opens():
    schema = Schema.from_state(
        {
            "nodes": np.array([3, 7]),
            "clock": {"kind": "aware", "origin": 10**9, "zone": None, "utc_offset": 3600},
            "n_columns": 2,
            "column_names": ("node", "time"),
            "library": "pandas",
            "roles": (1, 0, None),
            "requested": (None, None, None),
        }
    )
    table = read_table(pd.DataFrame({"node": [7], "time": ["1970-01-01T00:00:03Z"]}), schema)
    assert table.times.tolist() == [2] and table.nodes.tolist() == [1]


def test_new_times_are_finer_than_the_fitted_resolution():
    _, schema = read_fit_table(np.array([[5], [9]]))
    assert schema.to_user_table(np.array([0.25]), np.array([0])).tolist() == [[5.25]]
    _, schema = read_fit_table(np.array([["1500-01-01"]], dtype="M8[D]"))
    back = schema.to_user_table(np.array([0.25]), np.array([0]))
    assert back[0, 0] == np.datetime64("1500-01-01T00:00:00.250")


def test_an_unfitted_schema_reads_each_table_afresh():
    schema = Schema.unfitted([3, 7], None, None, None)
    assert schema.origin == 0 and schema.n_columns is None
    assert read_table([[2.5, 7]], schema).times.tolist() == [2.5]
    table = read_table(pd.DataFrame({"node": [7], "time": ["1970-01-02"]}), schema)
    assert table.times.tolist() == [86400] and table.nodes.tolist() == [1]
    assert schema.to_user_table(np.array([2.5]), np.array([1])).tolist() == [[2.5, 7]]
    assert schema.duration(pd.Timedelta("1min"), "horizon") == 60


@pytest.mark.parametrize("nodes", [[3, 7], ["a", "b"]])
@pytest.mark.parametrize(
    "roles", [(None, None, None), ("t", "u", "s"), (1, 0, None), (None, 0, None), (1, 2, 0)]
)
def test_an_unfitted_schema_reads_what_it_writes(nodes, roles):
    schema = Schema.from_state(Schema.unfitted(nodes, *roles).to_state())
    table = read_table(schema.to_user_table(np.array([2.5, 3]), np.array([1, 0])), schema)
    assert table.times.tolist() == [2.5, 3] and table.nodes.tolist() == [1, 0]
