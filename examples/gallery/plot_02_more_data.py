"""
How much data does an edge need?
================================

A longer recording gives a narrower interval, and an edge is found once its interval leaves out 0.
Simulating the effect that you hope to find tells you how long to record.
"""

# %%
# Node 0 has a strong effect on node 1 and a weak one on node 2. We fit ever longer parts of one
# recording, and ask for both kinds of interval.

import matplotlib.pyplot as plt
import numpy as np

from hawkes_estimators import HawkesMLE, plot, simulate_hawkes

truth = np.array([[0, 0, 0], [0.5, 0, 0], [0.08, 0, 0]])  # a column acts on a row
events = simulate_hawkes(1.0, truth, decay=5.0, end_time=6400, random_state=0)

lengths = [100, 200, 400, 800, 1600, 3200, 6400]
models = [
    HawkesMLE(decay=5.0).fit(events[events[:, 0] <= length], start_time=0, end_time=length)
    for length in lengths
]
bounds = {
    method: np.array([model.confidence_intervals(method) for model in models])
    for method in ("concentration", "asymptotic")
}

# %%
# A *concentration* interval, the default, keeps its promise however short the recording is. An
# *asymptotic* interval is narrower, but it relies on there being plenty of events. Four times the
# data makes either about half as wide.

figure, axes = plt.subplots(1, 2, figsize=(8, 3.5), sharey=True, layout="constrained")
for ax, target, title in zip(axes, (1, 2), ("A strong edge", "A weak edge"), strict=True):
    for method, intervals in bounds.items():
        ax.fill_between(lengths, *intervals[:, target, 0].T, alpha=0.35, label=method)
    ax.plot(lengths, [model.coef_[target, 0] for model in models], "k.-", label="estimate")
    ax.axhline(truth[target, 0], color="black", linestyle=":", label="truth")
    ax.set(title=title, xscale="log", xlabel="length of the recording")
axes[0].set_ylabel("coefficient, with 95% intervals")
axes[1].legend(frameon=False)

# %%
# A missing edge is not a proof of none
# -------------------------------------
# After 200 units of time the strong edge is plain, but the weak one's interval still reaches 0,
# like those of the pairs with no edge. The upper end says how large an effect could be hiding.

plot.intervals(models[1])
