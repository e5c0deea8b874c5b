"""
Checking the fit and choosing a kernel
======================================

The *kernel* says how an event's effect is spread over the time after it. The default one is
strongest at once and then fades. If the real effect comes after a delay, that is the wrong shape,
and the intervals cannot be trusted. This example shows how to notice, and how to choose a better
one.
"""

# %%
# Here an event causes 0.7 further events on average, each about one unit of time later.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.model_selection import TimeSeriesSplit, cross_val_score

from hawkes_estimators import HawkesMLE, plot, simulate_hawkes
from hawkes_estimators.kernels import Exponential, Gaussian, Histogram

events = simulate_hawkes(0.03, [[0.7]], kernel=Gaussian(1.0, 0.15), end_time=15000, random_state=0)

# %%
# Let the data show the shape
# ---------------------------
# A histogram kernel fits a free height to each range of lags, so it assumes no shape. The delay is
# plain.

histogram = Histogram(np.linspace(0, 2, 11))
plot.kernel(HawkesMLE(kernel=histogram).fit(events), source=0, target=0)

# %%
# Compare kernels on events that they have not seen
# -------------------------------------------------
# A Gaussian kernel describes such a peak with only two parameters. To compare it with the others,
# fit each on the earlier events and score it on the later ones. The score is the log-likelihood per
# event, and higher is better.

kernels = {
    "exponential": Exponential("auto"),
    "histogram": histogram,
    "Gaussian": Gaussian("auto", "auto"),
}
scores = {
    name: cross_val_score(HawkesMLE(kernel=kernel), events, cv=TimeSeriesSplit(3)).mean()
    for name, kernel in kernels.items()
}
print(pd.Series(scores).round(3).to_string())

# %%
# Check the winner
# ----------------
# The best of several models may still be wrong. If a model is right, then the gaps between events,
# measured in the number of events that it expected, follow a known law. They then lie on the
# diagonal of this picture, but for the few longest. ``goodness_of_fit`` tests the same thing, and a
# small p-value speaks against the model. The exponential kernel fails at the short gaps, where it
# expects events that do not come.

figure, axes = plt.subplots(1, 2, figsize=(8, 4), layout="constrained")
for ax, name in zip(axes, ("exponential", "Gaussian"), strict=True):
    model = HawkesMLE(kernel=kernels[name]).fit(events)
    plot.qq(model, ax=ax)
    ax.set_title(f"{name}: p = {model.goodness_of_fit().p_value.item():.1g}")

# %%
# The intervals allow for the fitted parameters of a kernel, but not for your choice among kernels.
# Where that matters, choose on one part of the recording and take the intervals from another.
