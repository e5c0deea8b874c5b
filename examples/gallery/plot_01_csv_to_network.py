"""
From a CSV file to a network
============================

Five services write their failures to one log. When one of them fails, which others tend to follow?
This example reads the log, fits a network and explains the table that comes back.
"""

# %%
# The file
# --------
# You need one row for each event, with its time and its *node*: the thing that it happened to.
# Here we simulate a month of failures and save them. With a file of your own, skip this step.

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from hawkes_estimators import HawkesMLE, plot, read_events, simulate_hawkes

services = np.array(["database", "cache", "search", "checkout", "email"])
truth = pd.DataFrame(0.0, index=services, columns=services)  # a column acts on a row
truth.loc[["cache", "search", "checkout"], "database"] = 0.4, 0.25, 0.3
truth.loc["email", "checkout"] = 0.5
hours, nodes = simulate_hawkes(0.8, truth.to_numpy(), decay=12.0, end_time=720, random_state=0).T
times = pd.Timestamp("2024-03-01") + pd.to_timedelta(hours, unit="h")
log = pd.DataFrame({"time": times, "node": services[nodes.astype(int)]})

folder = tempfile.TemporaryDirectory()
path = Path(folder.name) / "failures.csv"
log.to_csv(path, index=False)

# %%
# Read it and fit it
# ------------------
# The model gives each node a steady rate of its own, and lets each event raise the rates of all
# nodes for a while. The fit finds out by how much, and for how long.

events = read_events(path)
folder.cleanup()
print(events.head())

model = HawkesMLE().fit(events)

# %%
# Read the edges
# --------------
# The table has a row for each ordered pair of nodes. ``coef`` is the number of events on the target
# that one event on the source causes, on average. So ten failures of the database bring about four
# of the cache. ``lower`` and ``upper`` bound that number with 95% confidence, for all pairs at
# once. A pair is ``significant``, and is called an *edge*, when its interval leaves out 0.

edges = model.edges()
print(edges[edges.significant].round(2).to_string(index=False))

# %%
# These are the four edges that we put in. Email does fail after the database, but only by way of
# checkout, and the model tells the two apart.

plot.network(model, edges)

# %%
# How long does an effect last?
# -----------------------------
# The *kernel* spreads an event's effect over the time after it. The area under this curve is the
# edge's ``coef``, and most of it lies in the first ten minutes.

plot.kernel(model, source="database", target="cache")
