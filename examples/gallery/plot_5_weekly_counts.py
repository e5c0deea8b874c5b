"""
Weekly counts of two diseases
=============================

Surveillance data rarely give the time of each case, only the number of cases in each week. With a
``resolution``, the model works on such counts: the cases of one week raise the expected counts of
the weeks after it. Here we ask whether influenza brings on pneumonia.
"""

# %%
# The table
# ---------
# We simulate six years, with a row for each week and a column for each disease. A case of
# influenza causes 0.9 further cases, and 0.15 cases of pneumonia.

import pandas as pd

from hawkes_estimators import HawkesMLE, plot, simulate_hawkes, to_events

truth = [[0.9, 0], [0.15, 0]]  # a column acts on a row
cases = simulate_hawkes([3.0, 2.0], truth, decay=1.5, resolution=1, end_time=312, random_state=0)
counts = pd.crosstab(cases[:, 0].astype(int), cases[:, 1]).reindex(range(312), fill_value=0)
counts = counts.set_axis(["influenza", "pneumonia"], axis="columns").rename_axis("week")
print(counts.tail())

# %%
# The fit
# -------
# ``to_events`` makes a row for each case. It also notes the window that the table covers, so that
# weeks with no cases at its start or end still count. ``resolution=1`` says that times are known
# to one week.

events = to_events(counts, counts=True)
model = HawkesMLE(resolution=1).fit(events, **events.attrs["window"])
edges = model.edges()
print(edges.round(3).to_string(index=False))

# %%
# Influenza raises pneumonia, and there is no sign of an effect the other way. In the picture, the
# bars are the counts, and the line is what the model expected from the weeks before.

drawn = plot.intensity(model)
drawn.ax.set_xlabel("week")
drawn.scale.set_ylabel("cases per week")

# %%
# The next four weeks
# -------------------
# A forecast continues the recording many times over. It gives the mean number of cases in the four
# weeks together, and a range that holds 90% of those futures.

print(model.forecast(4, random_state=0).round(1))

# %%
# Real counts often vary more than this model allows, and follow the seasons. The fit warns of the
# first. For the second, see :doc:`plot_6_daily_rhythm`.
