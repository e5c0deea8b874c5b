"""From a USGS ComCat export, through a pipeline and a grid search, to a forecast.

python -m examples.studies.earthquakes comcat.csv.gz
"""

import sys
import warnings

import pandas as pd
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

from hawkes_estimators import HawkesMLE
from hawkes_estimators.kernels import Exponential, PowerLaw

DAY = 86400.0  # datetimes are read as seconds


def to_cells(quakes: pd.DataFrame, degrees: float = 2.0) -> pd.DataFrame:
    """Name each quake's node after the south-west corner of its cell."""
    corner = (quakes[["latitude", "longitude"]] // degrees * degrees).map("{:g}".format)
    nodes = corner.latitude + "," + corner.longitude
    return pd.DataFrame({"time": quakes["time"], "node": nodes, "magnitude": quakes["mag"] - 3})


def search_and_forecast(quakes: pd.DataFrame) -> tuple[GridSearchCV, pd.DataFrame]:
    # The export is newest first, and TimeSeriesSplit goes by row order.
    quakes = quakes.sort_values("time")
    model = HawkesMLE(mark_col="magnitude", n_jobs=-1)
    pipeline = Pipeline([("cells", FunctionTransformer(to_cells)), ("hawkes", model)])
    # A mark_effect of 0 ignores the magnitudes.
    grid = {
        "hawkes__kernel": [Exponential(10 / DAY), PowerLaw(1.2, 300.0)],
        "hawkes__mark_effect": [0.0, "auto"],
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*unseen at fit")  # a few cells have a single quake
        warnings.filterwarnings("ignore", ".*spectral radius")  # main prints the chosen one
        search = GridSearchCV(pipeline, grid, cv=TimeSeriesSplit(3)).fit(quakes)
    return search, search.best_estimator_[-1].forecast(pd.Timedelta(days=7), random_state=0)


def main(path: str) -> None:
    search, forecast = search_and_forecast(pd.read_csv(path))
    print("Held-out log-likelihood per quake:")
    results = search.cv_results_
    for params, score in zip(results["params"], results["mean_test_score"], strict=True):
        kernel, effect = params["hawkes__kernel"], params["hawkes__mark_effect"]
        print(f"  {score:8.3f}  {kernel}, mark_effect={effect}")
    without, marked = results["mean_test_score"].reshape(-1, 2).max(axis=0)
    print(f"Magnitudes gain {marked - without:.3f} per held-out quake.")
    print(f"Spectral radius of the best: {search.best_estimator_[-1].spectral_radius_:.2f}")
    print("\nQuakes in the week after the catalogue ends, busiest cells first:")
    print(forecast.nlargest(8, "mean").round(2))


if __name__ == "__main__":
    main(sys.argv[1])
