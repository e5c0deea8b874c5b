"""
A daily rhythm that fakes edges
===============================

Four help desks are all busy by day and quiet by night. A call to one desk then predicts calls to
the rest, if only because it shows that it is daytime. A model that does not know about the day
mistakes this for a network.
"""

# %%
# We simulate sixty days, with times in hours, and just one real edge: desk 0 passes some of its
# calls on to desk 1.

import warnings

import matplotlib.pyplot as plt
import numpy as np

from hawkes_estimators import HawkesMLE, PiecewiseBaseline, plot, simulate_hawkes
from hawkes_estimators.exceptions import ModelWarning

truth = np.zeros((4, 4))  # a column acts on a row
truth[1, 0] = 0.3
by_hour = np.where((np.arange(24) >= 8) & (np.arange(24) < 18), 3.0, 0.2)
hourly = PiecewiseBaseline(24, period=24)
calls = simulate_hawkes(
    np.tile(by_hour, (4, 1)), truth, 4.0, baseline_terms=hourly, end_time=1440, random_state=0
)

# %%
# The default model
# -----------------
# The *baseline* is the rate that a node has with no help from other events. By default it is
# constant, so only edges can explain the busy hours. The package finds the rhythm and warns of it,
# and we print that warning here.

with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always", ModelWarning)
    steady = HawkesMLE().fit(calls)
    steady_edges = steady.edges()
for warning in caught:
    print(warning.message)
print(f"{steady_edges.significant.sum()} of the {len(steady_edges)} pairs are significant.")

# %%
# A baseline for each hour
# ------------------------
# ``PiecewiseBaseline(24, period=24)`` gives each desk a rate for each hour of the day. The rhythm
# then has an explanation of its own, and only the real edge is left.

rhythmic = HawkesMLE(baseline=hourly).fit(calls)
edges = rhythmic.edges()

figure, axes = plt.subplots(1, 2, figsize=(8, 4.4), layout="constrained")
plot.network(steady, steady_edges, ax=axes[0])
plot.network(rhythmic, edges, ax=axes[1])
axes[0].set_title("A constant baseline")
axes[1].set_title("A baseline for each hour")

# %%
# The fitted rates are in ``intercept_``, with a row for each desk. They show the working day.

figure, ax = plt.subplots(figsize=(6.5, 3), layout="constrained")
for desk, rates in enumerate(rhythmic.intercept_):
    ax.stairs(rates, range(25), baseline=None, label=f"desk {desk}")
ax.set(xlabel="hour of the day", ylabel="baseline (calls per hour)", xticks=range(0, 25, 6))
ax.legend(frameon=False)
