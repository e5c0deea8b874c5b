"""Feed public recordings to `OnlineHawkes` in 100 batches, and count what it reports.

python -m examples.studies.recorded_streams DATA_FOLDER
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from hawkes_estimators import OnlineHawkes

# Each file, and the decays to try, per second: one, and then several, as the warning advises.
RECORDINGS = {
    "alarms/events.csv": ([1 / 30], [1 / 10, 1 / 300, 1 / 10_000]),
    "earthquakes/comcat.csv.gz": ([1 / 3600], [1 / 100, 1 / 3000, 1 / 100_000, 1 / 3_000_000]),
    "hippocampus/events.csv": ([50.0], [50.0, 2.0]),
    "synapses/events.csv": ([300.0],),
}


def read(path: Path) -> pd.DataFrame:
    events = pd.read_csv(path)
    if "node" not in events:
        events = events.assign(time=pd.to_datetime(events.time, format="ISO8601"), node=0)
    return events[["time", "node"]].sort_values("time")


def follow(events: pd.DataFrame, decays: list[float]) -> dict[str, int]:
    stream = OnlineHawkes(decays, nodes=np.unique(events.node))
    with warnings.catch_warnings(record=True, action="always") as caught:
        for rows in np.array_split(np.arange(len(events)), 100):
            stream.partial_fit(events.iloc[rows])
    states, edges = stream.diagnose().confidence_set, stream.edges()
    return {
        "decays": len(decays),
        "nodes": len(states),
        "strained": (states == "strained").sum(),
        "rejected": (states == "rejected").sum(),
        "warnings": len(caught or ()),
        "changes": len(stream.changes()),
        "significant": edges.significant.sum(),
        "NaN": edges.upper.isna().sum(),
    }


if __name__ == "__main__":
    found = [
        {"recording": name.partition("/")[0], **follow(read(Path(sys.argv[1], name)), decays)}
        for name, choices in RECORDINGS.items()
        for decays in choices
    ]
    print(pd.DataFrame(found).to_string(index=False))
