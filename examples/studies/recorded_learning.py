"""The next event, whole sequences and anomalies on public recordings, beside simple rules.

python -m examples.studies.recorded_learning DATA_FOLDER

The alarms are Huawei's (PCIC 2021), the hippocampal spikes are nelpy's example data, and the
retinal pairs are the Usrey laboratory's.
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from hawkes_estimators import HawkesMLE, HawkesVectorizer, find_anomalies, split_sequences

FITTED_SHARE = 0.7
NOISY_HOURS = {"resolution": 3600, "dispersion": "auto"}
# The file, the estimator's arguments, and the length of a period in seconds.
STREAMS: dict[str, tuple[str, dict[str, Any], int]] = {
    "Wireless alarms": ("alarms/events.csv", {"resolution": 1}, 3600),
    "Microwave alarms": ("alarms-24v/events.csv.gz", {"resolution": 1}, 3600),
    "The same, as hourly counts": ("alarms-24v/events.csv.gz", NOISY_HOURS, 3600),
    "Hippocampus": ("hippocampus/events.csv", {}, 20),
    "One retinal pair": ("retina/events.csv.gz", {}, 10),
}
Task = tuple[str, pd.DataFrame, pd.Series, float]  # events by `trial`, labels, a trial's length


def stream(folder: Path, file: str, options: dict[str, Any], every: int) -> dict[str, str]:
    events = pd.read_csv(folder / file).sort_values("time", kind="stable")
    if "pair" in events:
        events = events[events.pair == events.pair.min()]
    events = events[["time", "node"]]
    if step := options.get("resolution"):
        events = events.assign(time=events.time // step * step)
    is_past = events.time <= events.time.quantile(FITTED_SHARE)
    past = events[is_past]
    future = events[~is_past & events.node.isin(past.node)]
    model = HawkesMLE(**options).fit(past)

    # The next event is the first at a later time. Of tied ones, any counts as a hit by its share.
    shares = pd.crosstab(future.time, future.node, normalize="index")
    last = future.drop_duplicates("time", keep="last")[:-1]
    predicted, waits = model.predict_next(future).loc[last.index], np.diff(shares.index)

    def accuracy(guesses: Any) -> str:
        columns = shares.columns.get_indexer(np.broadcast_to(guesses, len(waits)))
        hits = shares.to_numpy()[np.arange(1, len(shares)), columns] * (columns >= 0)
        return f"{hits.mean():.0%}"

    table = find_anomalies(model, future, every, random_state=0)
    flagged = table[table.significant]
    high = (flagged["count"] > flagged.expected).sum()
    return {
        "90% range": f"{((predicted['5%'] <= waits) & (waits <= predicted['95%'])).mean():.0%}",
        "node": accuracy(predicted.node),
        "same again": accuracy(last.node),
        "commonest": accuracy(past.node.mode()[0]),
        "periods flagged": f"{flagged.start.nunique()} of {table.start.nunique()}",
        "rows high / low": f"{high} / {len(flagged) - high}",
    }


def cut(events: pd.DataFrame, length: float) -> pd.DataFrame:
    """Into trials, without the last, which is incomplete."""
    trial, time = np.divmod(events.time - events.time.min(), length)
    return events.assign(time=time, trial=trial.astype(int))[trial < trial.max()]


def tasks(folder: Path) -> Iterator[Task]:
    spikes = cut(pd.read_csv(folder / "hippocampus/events.csv"), 5.0)
    trials = pd.Series(np.arange(spikes.trial.max() + 1))
    yield "Hippocampus, 5 s: which half of the recording", spikes, trials > trials.median(), 5.0

    retina = pd.read_csv(folder / "retina/events.csv.gz")
    pairs = [cut(each, 10.0).query("trial < 30") for _, each in retina.groupby("pair")]
    spikes = pd.concat(each.assign(trial=each.trial + 30 * k) for k, each in enumerate(pairs))
    yield "Retina, 10 s: which of 18 pairs", spikes, pd.Series(np.arange(18 * 30) // 30), 10.0

    alarms = cut(pd.read_csv(folder / "alarms/events.csv"), 7 * 86400.0)
    busiest = alarms.device.value_counts().index[:5]
    weeks, alarms = alarms.trial.max() + 1, alarms[alarms.device.isin(busiest)]
    alarms = alarms.assign(trial=alarms.trial + weeks * busiest.get_indexer(alarms.device))
    devices = pd.Series(np.arange(5 * weeks) // weeks)
    yield "Wireless alarms, a week: which of the 5 busiest devices", alarms, devices, 7 * 86400.0


def classify(events: pd.DataFrame, y: pd.Series, length: float) -> dict[str, str]:
    """Folds are blocks of consecutive trials, since neighbours are alike."""
    events, ends = events[["time", "node", "trial"]], dict.fromkeys(y.index, length)
    trials = split_sequences(events, start_time=0, end_time=ends)
    counts = pd.crosstab(events.trial, events.node).reindex(y.index, fill_value=0)
    vectorizer = HawkesVectorizer(HawkesMLE(nodes=counts.columns.tolist()))

    def accuracy(X: Any, *steps: Any) -> str:
        pipeline = make_pipeline(*steps, LogisticRegression(max_iter=2000))
        scores = cross_val_score(pipeline, X, y, cv=StratifiedKFold(), error_score="raise")
        return f"{scores.mean():.0%}"

    return {
        "sequences": str(len(y)),
        "features": accuracy(trials, vectorizer),
        "roots of counts": accuracy(np.sqrt(counts), StandardScaler()),
        "chance": f"{y.value_counts(normalize=True).max():.0%}",
    }


def main(folder: Path) -> None:
    warnings.simplefilter("ignore")
    streams = {name: stream(folder, *case) for name, case in STREAMS.items()}
    print(pd.DataFrame(streams).T.to_string(), flush=True)
    print(pd.DataFrame({name: classify(*task) for name, *task in tasks(folder)}).T.to_string())


if __name__ == "__main__":
    main(Path(sys.argv[1]))
