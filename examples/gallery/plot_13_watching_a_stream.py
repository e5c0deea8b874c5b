"""
Watching a stream: stop early, and catch a change
=================================================

If you refit as the data come and stop when an edge appears, ordinary intervals lose their level.
Those of ``OnlineHawkes`` hold at all moments together, so you may look as often as you like.
"""

# %%
# An experiment that may stop early
# ---------------------------------
# Does a call to an API set off errors in a database? In truth each call causes 0.2 of one. We have
# planned for 3,000 minutes, and look every 25.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from hawkes_estimators import OnlineHawkes, simulate_hawkes

rng = np.random.default_rng(0)


def record(api_on_db: float, start: float, end: float) -> pd.DataFrame:
    coef = np.array([[0, 0], [api_on_db, 0.1]])  # a column acts on a row
    times, nodes = simulate_hawkes(0.5, coef, 5.0, end_time=end - start, random_state=rng).T
    return pd.DataFrame({"time": start + times, "node": np.array(["api", "db"])[nodes.astype(int)]})


def watch(events: pd.DataFrame, start: int, end: int) -> pd.DataFrame:
    looks = {}
    for now in range(start + 25, end + 1, 25):
        batch = events[events.time.between(now - 25, now, inclusive="right")]
        edges = stream.partial_fit(batch, end_time=now).edges()
        looks[now] = edges.set_index(["source", "target"]).loc["api", "db"]
    return pd.DataFrame(looks).T.infer_objects()


def draw(looks: pd.DataFrame, truth: np.ndarray, time: float, label: str) -> None:
    _, ax = plt.subplots(figsize=(7.5, 3.8), layout="constrained")
    ax.fill_between(looks.index, looks.lower, looks.upper.clip(upper=2), alpha=0.25, label="95%")
    ax.plot(looks.coef, label="estimate")
    ax.plot(looks.index, truth, "k--", label="truth")
    ax.axvline(time, color="tab:red", label=label)
    ax.set(xlabel="minutes", ylabel="errors that one call causes", ylim=(0, 1))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)


stream = OnlineHawkes(decay=5.0, nodes=["api", "db"])
first = watch(record(0.2, 0, 3000), 0, 3000)
stop = first.significant.idxmax()
print(f"The edge is significant after {stop} of the 3,000 minutes.")
draw(first, np.full(len(first), 0.2), stop, "could stop")

# %%
# The band narrows, and the chance that it *ever* leaves the truth is at most 5%. Had we wanted only
# to know whether there is an edge, we could have stopped at the red line.
#
# A change
# --------
# We keep watching. At minute 3,000 a new release makes the edge three times as strong.

both = pd.concat([first, watch(record(0.6, 3000, 6000), 3000, 6000)])
changes = stream.changes()
print(changes.round())
draw(both, np.where(both.index > 3000, 0.6, 0.2), changes.time[0], "change found")

# %%
# Until the change is found, the band lags behind the truth. Then the stream forgets what it knew of
# the database, and the band starts wide and closes in on the new value. Had nothing changed, the
# chance of ever reporting a change would have been at most 5%. See :doc:`../streams`.
