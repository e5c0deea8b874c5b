"""
Finding a storm, and a silence
==============================

Alarms come in bursts even on a normal day, so a fixed threshold either cries wolf or misses
trouble. ``find_anomalies`` asks of each period whether a node's count is more, or less, than the
network's own bursts can explain.
"""

# %%
# A normal month, and a week with two faults
# ------------------------------------------
# Power alarms set off link alarms, and those set off service alarms, which also set off each other.
# Time is in hours. In the last week the link has a storm on the third day, and the power sensor
# goes dead for the sixth.

import numpy as np
import pandas as pd

from hawkes_estimators import HawkesMLE, find_anomalies, plot, simulate_hawkes

rng = np.random.default_rng(0)
truth = np.array([[0, 0, 0], [0.6, 0, 0], [0, 0.4, 0.5]])  # a column acts on a row
times, nodes = simulate_hawkes([6, 1, 1], truth, 20.0, end_time=37 * 24, random_state=rng).T
labels = np.array(["power", "link", "service"])
events = pd.DataFrame({"time": times, "node": labels[nodes.astype(int)]})

today, end = 30 * 24, 37 * 24
month, calm = events[events.time < today], events[events.time >= today]
storm = pd.DataFrame({"time": today + rng.uniform(54, 60, 110), "node": "link"})
dead = (calm.node == "power") & calm.time.between(today + 120, today + 144)
week = pd.concat([calm[~dead], storm])

model = HawkesMLE().fit(month, start_time=0, end_time=today)

# %%
# The score does not show them
# ----------------------------
# It is tempting to look for a low log-likelihood. But an event in a busy time has a high intensity,
# so per event the storm scores no worse than the same hours without it.

scores = {
    name: model.score(table[table.time.between(today + 54, today + 60)])
    for name, table in {"calm": calm, "storm": week}.items()
}
print(pd.Series(scores).round(2).to_string())

# %%
# Judge each period by a forecast
# -------------------------------
# Each six hours are compared with what was expected when they began, so a storm cannot explain
# itself. If the model is right, there is a 95% chance that nothing at all is flagged, over all
# periods and nodes.

table = find_anomalies(model, week, every=6, start_time=today, end_time=end)
print(table[table.significant].round(3).to_string(index=False))
plot.anomalies(table)

# %%
# The storm and the four silent periods stand out. Other counts stray from their forecasts too, most
# of all those of the bursty service alarms, but no further than the model allows. Real alarms are
# seldom so well described; :doc:`../anomalies` says what happens on them.
