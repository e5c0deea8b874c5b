"""Predict which node fires next from Hawkes features, training on the past only.

python -m examples.studies.next_spike events.csv
"""

import sys

import numpy as np
import pandas as pd
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from hawkes_estimators import HawkesMLE


def compare(events: pd.DataFrame) -> pd.DataFrame:
    events = events.sort_values("time")
    is_past = events["time"] < events["time"].quantile(0.8)
    past, future = events[is_past], events[~is_past]
    future = future[future["node"].isin(past["node"])]
    # A row's features see only earlier events, so its own node is a fair label.
    hawkes = make_pipeline(
        HawkesMLE(), FunctionTransformer(np.log1p), StandardScaler(), LogisticRegression(C=0.1)
    )
    scores = {}
    for name, model in {"class prior": DummyClassifier(), "Hawkes features": hawkes}.items():
        model.fit(past, past["node"])
        scores[name] = {
            "accuracy": model.score(future, future["node"]),
            "log_loss": log_loss(
                future["node"], model.predict_proba(future), labels=model.classes_
            ),
        }
    return pd.DataFrame(scores).T


if __name__ == "__main__":
    print(compare(pd.read_csv(sys.argv[1])).round(3))
