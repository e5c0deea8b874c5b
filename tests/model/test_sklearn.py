import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import ColumnTransformer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    TimeSeriesSplit,
    cross_val_score,
    cross_validate,
    validation_curve,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, KBinsDiscretizer
from sklearn.utils import estimator_checks

from hawkes_estimators import HawkesMLE, simulate_hawkes
from hawkes_estimators.kernels import Gamma
from tests.reference import SCENARIOS, SMALL, simulated

DECAYS = 5.0 * 3.0 ** np.arange(-2, 3)


@pytest.mark.filterwarnings("ignore::UserWarning")  # the checks' random tables are odd event data
def test_check_estimator():
    results = estimator_checks.check_estimator(HawkesMLE(), on_skip=None)
    skipped = {result["check_name"] for result in results if result["status"] != "passed"}
    assert len(results) > 40
    assert skipped <= {"check_array_api_input"}  # needs SCIPY_ARRAY_API in the environment


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_transformer_get_feature_names_out,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_get_feature_names_out_error,
        estimator_checks.check_set_output_transform,
        estimator_checks.check_set_output_transform_pandas,
        estimator_checks.check_set_output_transform_polars,
    ],
)
def test_further_checks(check):
    check("HawkesMLE", HawkesMLE())


def as_frame(X):
    return pd.DataFrame(X, columns=["time", "node", "trial"][: X.shape[1]]).astype({"node": int})


@pytest.mark.filterwarnings(
    "ignore:No node has an event", "ignore:.*spectral radius", "ignore:.*unseen at fit"
)
@pytest.mark.parametrize("cv", [TimeSeriesSplit(), GroupKFold(), None], ids=str)
def test_a_grid_search_picks_the_true_decay_though_a_rare_node_is_missing_from_folds(cv):
    X, groups = simulated("medium").copy(), None
    if isinstance(cv, GroupKFold):
        X = simulate_hawkes(
            **SCENARIOS["medium"] | {"end_time": 200}, n_sequences=10, random_state=0
        )
        groups = X[:, 2]
    X[[-900, -800], 1] = 99
    search = GridSearchCV(HawkesMLE(), {"decay": DECAYS}, cv=cv, error_score="raise")
    search.fit(as_frame(X), groups=groups)
    assert search.best_params_ == {"decay": 5.0}
    assert np.isfinite(search.cv_results_["std_test_score"]).all()


def test_model_selection_in_worker_processes():
    X, cv = simulated("medium"), TimeSeriesSplit(3)
    _, scores = validation_curve(
        HawkesMLE(), X, None, param_name="decay", param_range=DECAYS, cv=cv, n_jobs=2
    )
    assert scores.mean(axis=1).argmax() == 2
    assert_allclose(cross_val_score(HawkesMLE(5.0), X, cv=cv), scores[2])


def test_a_grid_search_over_a_kernel_parameter():
    X = simulate_hawkes(
        SMALL["baseline"], SMALL["coef"], kernel=Gamma(4, 8), end_time=2000, random_state=0
    )
    search = GridSearchCV(
        HawkesMLE(kernel=Gamma(1, 8)), {"kernel__shape": [1, 4, 16]}, cv=TimeSeriesSplit(3)
    )
    assert search.fit(X).best_params_ == {"kernel__shape": 4}


def test_kfold_with_max_gap_needs_no_warning():
    assert np.isfinite(cross_val_score(HawkesMLE(1.0, max_gap=30), simulated(), cv=KFold())).all()


def test_as_the_last_step_after_binning_with_a_routed_window():
    X = simulated()
    located = pd.DataFrame(
        {"x": X[:, 1] + np.random.default_rng(0).uniform(0.4, 0.6, len(X)), "t": X[:, 0]}
    )
    bins = KBinsDiscretizer(3, encode="ordinal", strategy="uniform")
    to_nodes = ColumnTransformer([("time", "passthrough", ["t"]), ("node", bins, ["x"])])
    direct = HawkesMLE(1.0).fit(X, start_time=0, end_time=1003)
    with sklearn.config_context(enable_metadata_routing=True):
        model = HawkesMLE(1.0).set_fit_request(start_time=True, end_time=True)
        pipeline = make_pipeline(to_nodes, model).fit(located, start_time=0, end_time=1003)
        assert pipeline.score(located) == pytest.approx(direct.score(X))
        folds = cross_validate(
            model, X, cv=TimeSeriesSplit(2), params={"start_time": 50}, return_estimator=True
        )
    assert pipeline[-1].log_likelihood_ == pytest.approx(direct.log_likelihood_)
    first = HawkesMLE(1.0).fit(X[next(TimeSeriesSplit(2).split(X))[0]], start_time=50)
    assert_array_equal(folds["estimator"][0].coef_, first.coef_)


def test_as_a_feature_step_before_a_classifier():
    X = as_frame(simulated("medium"))
    train, test = X[:12_000], X[12_000:]
    pipeline = make_pipeline(HawkesMLE(5.0), FunctionTransformer(np.log1p), LogisticRegression())
    truth = HawkesMLE.from_params(*(SCENARIOS["medium"][k] for k in ("baseline", "coef", "decay")))
    best_possible = np.mean(truth.predict(test).argmax(axis=1) == test.node)
    assert pipeline.fit(train, train.node).score(test, test.node) > best_possible - 0.02
    assert best_possible - 0.02 > test.node.value_counts(normalize=True).max()
    assert_allclose(
        pipeline[0].transform(test), HawkesMLE(5.0).fit_transform(X)[12_000:], atol=1e-12
    )


@pytest.mark.parametrize(("library", "frame"), [("pandas", pd.DataFrame), ("polars", pl.DataFrame)])
def test_in_a_column_transformer_with_data_frame_output(library, frame):
    X = simulated("short")
    table = frame(
        {"size": np.ones(len(X)), "node": [f"n{j:.0f}" for j in X[:, 1]], "time": X[:, 0]}
    )
    columns = ColumnTransformer([("h", HawkesMLE(1.0), ["node", "time"])], remainder="passthrough")
    out = columns.set_output(transform=library).fit_transform(table)
    assert isinstance(out, frame)
    assert list(out.columns) == [*(f"h__excitation_n{j}" for j in range(3)), "remainder__size"]
    assert_allclose(out.to_numpy()[:, :3], HawkesMLE(1.0).fit_transform(X))


def test_windows_by_row_follow_their_trials_into_folds():
    X = simulate_hawkes(**SCENARIOS["small"] | {"end_time": 30}, n_sequences=12, random_state=0)
    ends = np.linspace(8, 30, 12)
    X = X[X[:, 0] < ends[X[:, 2].astype(int)]]
    trial = X[:, 2].astype(int)
    poisson = HawkesMLE(1.0, sequence_col=2, mask=np.zeros((3, 3), dtype=bool))
    folds = cross_validate(
        poisson,
        X,
        groups=trial,
        cv=GroupKFold(3),
        params={"start_time": 0, "end_time": ends[trial]},
        return_estimator=True,
        return_indices=True,
    )
    for model, train in zip(folds["estimator"], folds["indices"]["train"], strict=True):
        rate = len(train) / ends[np.unique(trial[train])].sum()
        assert model.intercept_.sum() == pytest.approx(rate)
