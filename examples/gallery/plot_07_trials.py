"""
Many short trials with a stimulus
=================================

Experiments often repeat a short trial many times. Patients, devices and trading days have the same
form: separate *sequences* that share one network, where an event acts only within its own
sequence. No single trial holds enough events, but together they do.
"""

# %%
# The trials
# ----------
# Three nodes are recorded in 200 trials of two seconds, each timed from its own start. A stimulus
# drives all of them from 0.5 to 1 s. The only real edge is from A to B.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from hawkes_estimators import HawkesMLE, PiecewiseBaseline, plot, simulate_hawkes

truth = np.array([[0, 0, 0], [0.3, 0, 0], [0, 0, 0]])  # a column acts on a row
stimulus = PiecewiseBaseline([0.5, 1.0])  # the times at which the rates may change
times, nodes, trials = simulate_hawkes(
    [[2, 12, 2], [2, 8, 2], [3, 10, 3]],
    truth,
    decay=40.0,
    baseline_terms=stimulus,
    end_time=2,
    n_sequences=200,
    random_state=0,
).T
names = np.array(["A", "B", "C"])
events = pd.DataFrame(
    {"time": times, "node": names[nodes.astype(int)], "trial": trials.astype(int)}
)

figure, axes = plt.subplots(1, 3, figsize=(8, 3), sharey=True, layout="constrained")
for ax, (node, own) in zip(axes, events.groupby("node"), strict=True):
    ax.axvspan(0.5, 1.0, color="orange", alpha=0.2, linewidth=0)
    ax.plot(own.time, own.trial, "k.", markersize=1.5)
    ax.set(title=f"node {node}", xlabel="time in the trial (seconds)")
axes[0].set_ylabel("trial")

# %%
# The fit
# -------
# ``sequence_col`` names the column of trials. ``start_time`` and ``end_time`` say how long each was
# watched, since the silence before the first event and after the last is evidence too. The
# stimulus goes into the baseline, or else the shared response to it would look like edges.

model = HawkesMLE(sequence_col="trial", baseline=stimulus).fit(events, start_time=0, end_time=2)
edges = model.edges()
print(edges[edges.significant].round(2).to_string(index=False))

# %%
# The baseline gives each node's own response to the stimulus, in events per second, apart from what
# it receives from the other nodes.

rates = pd.DataFrame(model.intercept_, model.nodes_, columns=["before", "during", "after"])
print(rates.round(1))

# %%
# In a single trial you can see both causes. All three rates step up with the stimulus, and B's
# also jumps at each event on A.

plot.intensity(model, sequence=0, start_time=0, end_time=2)
