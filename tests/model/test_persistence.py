"""Stored models must open in every later release. Never regenerate a released fixture.

For a new format, run `python -m tests.model.test_persistence` to add its own.
"""

import io
import pickle
from collections import OrderedDict, defaultdict, deque, namedtuple
from copy import deepcopy
from pathlib import Path
from types import MappingProxyType

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pynapple as nap
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn import clone, config_context

from hawkes_estimators import (
    CovariateBaseline,
    HawkesMLE,
    PiecewiseBaseline,
    kernels,
    simulate_hawkes,
)
from hawkes_estimators._support.storage import FORMAT_VERSION
from hawkes_estimators.exceptions import ModelWarning
from tests.reference import SMALL, simulated

pytestmark = pytest.mark.filterwarnings("ignore::hawkes_estimators.exceptions.ModelWarning")

FIXTURES = Path(__file__).parents[1] / "fixtures"


def example_models():
    X = simulate_hawkes(**SMALL | {"end_time": 60}, n_sequences=2, random_state=0)
    start = pd.Timestamp("2020-01-01", tz="Europe/Paris")
    frame = pd.DataFrame(
        {
            "time": start + pd.to_timedelta(X[:, 0], unit="s"),
            "node": np.array(list("abc"))[X[:, 1].astype(int)],
            "trial": X[:, 2].astype(int),
        }
    )
    rich = HawkesMLE(
        kernel=[
            kernels.Exponential(np.full((3, 3), 2.0)),
            kernels.Gamma(2, 1),
            kernels.Gaussian(1, 0.5),
            kernels.PowerLaw(2, 1),
            kernels.Distribution(stats.lognorm(0.5, scale=3)),
        ],
        baseline=PiecewiseBaseline(2, period=10),
        population_decay=[0.1],
        mask=pd.DataFrame(np.eye(3, k=-1, dtype=bool), list("abc"), list("abc")),
        nodes=frame.node.sort_values().unique(),
        max_gap=pd.Timedelta("30s"),
        l1_penalty=1.0,
        confidence_level=0.9,
    ).fit(frame, start_time=start)
    plain = HawkesMLE().fit(simulated("short"))
    assert plain.confidence_polyhedron_[0].names  # one row is stored built
    marked = np.column_stack([np.floor(X[:, 0]), X[:, 1:], np.sin(X[:, 0])])
    recorded = HawkesMLE(
        kernel=kernels.Histogram([0, 1, 3]),
        baseline=[PiecewiseBaseline(1), CovariateBaseline(pd.Series([0, 1.0], [0, 25]))],
        sequence_col=2,
        mark_col=3,
        observed={0: [[0, 70]]},
        resolution=1,
    ).fit(marked, start_time=0, end_time=70)
    signed = HawkesMLE(1.0, positive=False).fit(simulated("short"))
    assert signed.confidence_polyhedron_[0].names
    with config_context(enable_metadata_routing=True):
        signed.set_fit_request(end_time="stop")
    return {
        "plain": plain,
        "signed and built": signed,
        "recorded": recorded,
        "dispersed": clone(recorded).set_params(dispersion="auto").fit(marked, end_time=70),
        "signed": HawkesMLE(kernel=kernels.PowerLaw(1, 1, 3), positive=False).fit(
            simulated("short")
        ),
        "known baseline": HawkesMLE(1.0, baseline=0.4).fit(simulated("short")),
        "rich": rich,
        "from_params": HawkesMLE.from_params(0.5, SMALL["coef"], 1.0, nodes=list("xyz")),
    }


def behaviour(model):
    names = ["coef_", "kernel_coef_", "population_coef_", "intercept_", "log_likelihood_"]
    values = {name: getattr(model, name) for name in names}
    if not np.isnan(model.log_likelihood_):
        values["intervals"] = model.confidence_intervals()
        values["polyhedron"] = model.confidence_polyhedron_[0].b
        values["residuals"] = np.concatenate(list(model.residuals().values()))
    return values


def assert_behaves(model, expected, rtol):
    built = list(model._fitted.built)
    for name, value in behaviour(model).items():
        if name == "intervals" and rtol:
            # Rows that were not built when stored are bet on anew, with today's strategy.
            now, then = (np.median(np.diff(each)) for each in (value, expected[name]))
            assert 0.8 * then <= now <= (1.05 if model.positive else 1.25) * then
            rows = [] if model._fitted.search else built  # rival kernels are always bet on anew
            value, expected = (value[rows], expected | {name: expected[name][rows]})
        if name != "polyhedron" or not rtol or built:
            assert_allclose(value, expected[name], rtol=rtol, atol=rtol, err_msg=name)


@pytest.fixture(scope="module")
def models():
    return example_models()


def test_a_model_survives_pickle_and_joblib(models, tmp_path):
    joblib.dump(models, tmp_path / "models")
    for copies in (pickle.loads(pickle.dumps(models)), joblib.load(tmp_path / "models")):
        for name, model in models.items():
            assert_behaves(copies[name], behaviour(model), rtol=0)
            assert_array_equal(copies[name].nodes_, model.nodes_)
    assert_array_equal(copies["rich"].feature_names_in_, ["time", "node", "trial"])
    assert pickle.loads(pickle.dumps(HawkesMLE(3.0))).get_params() == HawkesMLE(3.0).get_params()


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_released_format_opens(version, models):
    stored = pickle.loads((FIXTURES / f"format{version}.pickle").read_bytes())
    for name, (model, expected) in stored.items():
        assert_behaves(model, expected, rtol=1e-6)
        assert model.get_params(deep=False).keys() == models[name].get_params(deep=False).keys()
    assert list(stored["plain"][0]._fitted.built) == [0]
    assert str(stored["rich"][0].sample("2020-01-01T00:01+01:00", 0).time.dt.tz) == "Europe/Paris"


@pytest.mark.parametrize("version", [1, 2])
def test_a_fitted_kernel_from_before_format_3_asks_to_be_fitted_again(version):
    stored = pickle.loads((FIXTURES / f"format{version}.pickle").read_bytes())
    with pytest.warns(ModelWarning, match="earlier release.*Fit it again"):
        pickle.loads(pickle.dumps(stored["plain"][0])).edges()
    assert not stored["known baseline"][0]._fitted.outdated


def modules_named_by(value):
    used = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            used.add(name if module.startswith("hawkes_estimators") else module.split(".")[0])
            return super().find_class(module, name)

    Recorder(io.BytesIO(pickle.dumps(value))).load()
    return used


def test_the_state_names_only_public_classes_and_arrays(models):
    public = {"HawkesMLE", "PiecewiseBaseline", "CovariateBaseline", *kernels.__all__}
    assert modules_named_by(models) == {"numpy", *public}


STAMPS = pd.date_range("2020-03-28", periods=3, tz="Europe/Paris")
PANDAS_OBJECTS = [
    pd.DataFrame({"b": [True, False], "a": [1.5, 2.0]}, index=["b", "a"]),
    pd.DataFrame({"x": [1, 2]}, index=STAMPS[:2]),
    pd.Series([0.1, 0.2], pd.MultiIndex.from_tuples([(1, "a"), (2, "b")]), name="rate"),
    pd.Series(["a", "b", "a"]).unique(),
    pd.array([1, None], dtype="Int64"),
    pd.cut([1, 5], [0, 2, 6]),
    pd.period_range("2020-01", periods=2, freq="M"),
    pd.to_timedelta([1, 2], unit="h"),
    STAMPS,
    list(STAMPS),
    {STAMPS[0]: [STAMPS[1].to_pydatetime(), pd.Timestamp("2020-01-01T00:00+05:30")]},
    (pd.Timedelta("1ns"), pd.Timestamp("2020-01-01 00:00:00.000000001"), pd.NaT),
]


@pytest.mark.parametrize("value", PANDAS_OBJECTS, ids=lambda value: type(value).__name__)
def test_parameters_are_stored_without_pandas(value):
    model = HawkesMLE(nodes=value, baseline=PiecewiseBaseline(value))
    assert modules_named_by(model) <= {"numpy", "datetime", "HawkesMLE", "PiecewiseBaseline"}
    copy = pickle.loads(pickle.dumps(model))
    for restored in (copy.nodes, copy.baseline.breaks):
        assert type(restored) is type(value)
        assert restored.equals(value) if hasattr(value, "equals") else list(restored) == list(value)


def test_labels_are_stored_without_pandas():
    X = simulated("short")
    model = HawkesMLE(1.0).fit(pd.DataFrame({"time": X[:, 0], "node": pd.cut(X[:, 1], 3)}))
    assert "pandas" not in modules_named_by(model)
    assert_array_equal(pickle.loads(pickle.dumps(model)).nodes_, model.nodes_)


Interval = namedtuple("Interval", "start end")
HOLED = [[0.0, 1.0], [2.0, 1000.0]]
ARGUMENTS = {
    "defaultdict": {"observed": defaultdict(list, {0: HOLED})},
    "ordered": {"observed": OrderedDict({0: [pd.Series(pair) for pair in HOLED]})},
    "proxy": {"observed": MappingProxyType({0: deque(HOLED)})},
    "named tuples": {"observed": [Interval(*pair) for pair in HOLED]},
    "rows of a frame": {"observed": list(pd.DataFrame(HOLED).itertuples(index=False))},
    "named columns": {"observed": {0: Interval([0.0, 2.0], [1.0, 1000.0])}},
    "polars frame": {"observed": pl.DataFrame(HOLED, ["start", "end"], orient="row")},
    "pynapple": {"observed": nap.IntervalSet([0, 2], [1, 1000])},
    "polars matrices": {"mask": pl.DataFrame(np.tri(2)), "decay": pl.DataFrame(np.eye(2) + 1)},
    "polars kernel": {"decay": "auto", "kernel": kernels.Gamma(2, pl.DataFrame(np.eye(2) + 1))},
    "arrow": {
        "baseline": PiecewiseBaseline(pa.array([50.0])),
        "mask": pa.table([[1, 0]] * 2, "ab"),
    },
    "keys": {"nodes": {1: "b", 0: "a"}.keys(), "baseline": Interval(0.4, 0.6)},
}


@pytest.mark.parametrize("name", ARGUMENTS)
def test_other_containers_are_stored_plain_and_fit_the_same(name):
    X = simulate_hawkes(0.5, [[0.2, 0], [0.4, 0]], 1.0, end_time=100, random_state=0)
    X = X[(X[:, 0] < 1) | (X[:, 0] > 2)]
    model = HawkesMLE(**{"decay": 1.0} | ARGUMENTS[name]).fit(X)
    assert modules_named_by(model) <= {"numpy", "HawkesMLE", "PiecewiseBaseline", *kernels.__all__}
    copy = pickle.loads(pickle.dumps(model))
    assert copy.score(X) == model.score(X)
    assert clone(copy).fit(X).log_likelihood_ == model.log_likelihood_


def test_metadata_requests_are_stored_plain():
    with config_context(enable_metadata_routing=True):
        model = HawkesMLE().set_fit_request(start_time=True, end_time="stop")
        model.set_score_request(sample_weight=False)
    assert modules_named_by(model) == {"HawkesMLE"}
    assert deepcopy(vars(model)).keys() == vars(model).keys()  # the requests refer to the model
    routing = clone(pickle.loads(pickle.dumps(model))).get_metadata_routing()
    assert routing.fit.requests == {"start_time": True, "end_time": "stop"}
    assert routing.score.requests == dict.fromkeys(
        ["sample_weight", "start_time", "end_time"], False
    )


@pytest.mark.parametrize("version", [1, 2])
def test_earlier_formats_open_with_the_objects_that_they_held(version):
    with config_context(enable_metadata_routing=True):
        old = HawkesMLE(observed=defaultdict(list, {0: [Interval(0, 1)]}))
        old.set_fit_request(end_time=True)
    model = HawkesMLE.__new__(HawkesMLE)
    model.__setstate__({"format_version": version, "attributes": vars(old), "fitted": None})
    assert modules_named_by(model) == {"HawkesMLE"}
    for each in (model, pickle.loads(pickle.dumps(model))):
        assert each.observed == {0: [(0, 1)]}
        assert each.get_metadata_routing().fit.requests["end_time"] is True


def test_a_newer_format_is_refused(models):
    with pytest.raises(ValueError, match=r"format 99.*Upgrade"):
        HawkesMLE().__setstate__(models["plain"].__getstate__() | {"format_version": 99})


def test_polyhedra_can_be_stored_alone(models):
    polyhedra = models["known baseline"].confidence_polyhedron_
    assert_array_equal(pickle.loads(pickle.dumps(polyhedra))[2].A, polyhedra[2].A)


if __name__ == "__main__":
    with (FIXTURES / f"format{FORMAT_VERSION}.pickle").open("xb") as file:
        pickle.dump({k: (m, behaviour(m)) for k, m in example_models().items()}, file, protocol=5)
