"""
An epidemic, from weekly counts
===============================

Surveillance data rarely give the time of each case, only the number of cases in each week. With a
``resolution``, the model works on such counts: the cases of one week raise the expected counts of
the weeks after it. Here we ask how contagious influenza is, whether it brings on pneumonia, and
how many cases to expect next week.
"""

# %%
# The table
# ---------
# We simulate ten years, with a row for each week and a column for each disease. A case of
# influenza causes 0.7 further cases in the next week, and 0.15 cases of pneumonia. Like real
# counts, these follow the seasons, and are far noisier than Poisson counts.

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from hawkes_estimators import HawkesMLE, PiecewiseBaseline, simulate_hawkes, to_events
from hawkes_estimators.exceptions import ModelWarning
from hawkes_estimators.kernels import Histogram

truth = [[0.7, 0], [0.15, 0]]  # a column acts on a row
next_week = Histogram([0, 1])  # the whole effect falls in the next step
seasons = PiecewiseBaseline(4, period=52)  # a rate for each quarter of the year
cases = simulate_hawkes(
    [[40, 4, 1, 10], [6, 4, 3, 5]],
    truth,
    kernel=next_week,
    baseline_terms=seasons,
    resolution=1,
    dispersion=0.2,
    end_time=520,
    random_state=0,
)
counts = pd.crosstab(cases[:, 0].astype(int), cases[:, 1]).reindex(range(520), fill_value=0)
counts = counts.set_axis(["influenza", "pneumonia"], axis="columns").rename_axis("week")
print(counts.tail())

# %%
# ``to_events`` makes a row for each case. It also notes the window that the table covers, so that
# weeks with no cases at its start or end still count. We keep the last two years back, to try the
# forecasts on.

events = to_events(counts.iloc[:416], counts=True)
window = events.attrs["window"]

# %%
# A Poisson fit
# -------------
# ``resolution=1`` says that times are known to one week. By default the counts are taken to be
# Poisson, with a constant baseline. The package warns that they are not, and we print that here.

with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always", ModelWarning)
    poisson = HawkesMLE(kernel=next_week, resolution=1).fit(events, **window)
    poisson_edges = poisson.edges("asymptotic")
for warning in caught:
    print(warning.message)
print(poisson_edges.round(3).to_string(index=False))

# %%
# The interval for influenza on itself is narrow, and misses the true 0.7. This fit trusts each
# count too much, and has only contagion to explain the winters with.
#
# Noisy counts and seasons
# ------------------------
# ``dispersion="auto"`` measures how noisy each disease's counts are, and the seasonal baseline
# explains the winters.

model = HawkesMLE(kernel=next_week, baseline=seasons, resolution=1, dispersion="auto")
edges = model.fit(events, **window).edges()
print(edges.round(3).to_string(index=False))
print("dispersions:", model.dispersion_.round(2))

# %%
# The intervals are wider, and now hold the truth. Influenza raises pneumonia, and there is no sign
# of an effect the other way.
#
# One week ahead
# --------------
# A forecast continues the recording many times over, and gives a range that holds 90% of those
# futures. We forecast each week of the last two years from the counts before it.

history, seen = to_events(counts, counts=True), counts.influenza.iloc[416:]
held = {}
figure, axes = plt.subplots(2, figsize=(8, 5.5), sharex=True, sharey=True, layout="constrained")
for ax, name, fit in zip(
    axes, ["Poisson", "Dispersion and seasons"], [poisson, model], strict=True
):
    forecasts = [
        fit.forecast(1, history, start_time=week, n_simulations=500, random_state=week)
        for week in seen.index
    ]
    low, high = np.transpose([each.loc["influenza", ["5%", "95%"]] for each in forecasts])
    inside = seen.between(low, high)
    held[name] = inside.mean()
    ax.fill_between(seen.index, low, high, step="mid", alpha=0.3, label="90% forecast")
    ax.plot(seen[inside], "k.", label="count inside it")
    ax.plot(seen[~inside], "x", color="#D55E00", label="count outside it")
    ax.set(title=f"{name}: {held[name]:.0%} of weeks are inside", ylabel="cases of influenza")
axes[1].set_xlabel("week")
axes[0].legend(frameon=False)

# %%
# The Poisson band fails most where it matters, at the height of an epidemic. :doc:`../counts` says
# more about dispersions, and how far the intervals can be trusted with one.
