"""
When and where is the next event?
=================================

After each alarm, an operator wants to know how long the next one will take, and which part of the
system will raise it. ``predict_next`` answers both. This example sets its answers beside those of
rules that need no model, since a prediction is only worth what it adds to them.
"""

# %%
# Fit the past
# ------------
# Power alarms set off link alarms, and those set off service alarms. Time is in minutes. We fit the
# first 70% of the alarms, and keep the rest for the test.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from hawkes_estimators import HawkesMLE, simulate_hawkes

truth = np.array([[0, 0, 0], [0.9, 0, 0], [0, 0.9, 0.1]])  # a column acts on a row
times, nodes = simulate_hawkes([0.03, 0.005, 0.005], truth, 1.0, end_time=60000, random_state=0).T
labels = np.array(["power", "link", "service"])
events = pd.DataFrame({"time": times, "node": labels[nodes.astype(int)]})
split = int(0.7 * len(events))
past, future = events[:split], events[split:]
model = HawkesMLE().fit(past)

# %%
# Predict after every alarm
# -------------------------
# Each row of the answer knows its own alarm and all earlier ones. It gives the mean wait, three
# quantiles of the wait, and the likeliest node. The last row has no sequel to compare with.

predicted = model.predict_next(future)[:-1]
waits, next_nodes = np.diff(future.time), future.node[1:].to_numpy()
print(future[:5].join(predicted.rename(columns={"node": "next"})).round(2).to_string(index=False))

# %%
# The ranges are wide, because waits are random even if the model is known. What matters is that
# they hold nine waits in ten, and that they move with the history.

inside = (predicted["5%"] <= waits) & (waits <= predicted["95%"])
shown, order = predicted[:50], np.arange(50)
figure, ax = plt.subplots(figsize=(8, 3.5), layout="constrained")
ax.vlines(order, shown["5%"], shown["95%"], lw=5, alpha=0.3, label="90% range")
ax.plot(order, shown["50%"], "_", label="median")
ax.plot(order, waits[:50], "k.", label="actual wait")
ax.set(yscale="log", xlabel="alarm", ylabel="minutes to the next")
figure.legend(loc="outside upper center", ncols=3, frameon=False)
print(f"The 90% range held {inside.mean():.1%} of {len(waits):,} waits.")

# %%
# Beside rules that need no model
# -------------------------------
# For the node, one can name the commonest, or the same one again. For the wait, one can give the
# median of all past waits, or repeat the last. The median is the guess with the least absolute
# error, so that is the column to compare here; for squared errors it would be ``mean``.

node_guesses = {
    "Hawkes": predicted.node,
    "the commonest": past.node.mode()[0],
    "the same again": future.node[:-1],
}
wait_guesses = {
    "Hawkes": predicted["50%"],
    "the usual wait": np.median(np.diff(past.time)),
    "the last wait": np.diff(events.time)[split - 1 : -1],
}
accuracy = pd.Series({name: np.mean(guess == next_nodes) for name, guess in node_guesses.items()})
error = pd.Series({name: np.mean(abs(guess - waits)) for name, guess in wait_guesses.items()})

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 2.4), layout="constrained")
accuracy[::-1].plot.barh(ax=left, xlabel="share of next nodes named rightly")
error[::-1].plot.barh(ax=right, xlabel="mean error of the wait (minutes)")

# %%
# The model gains much on the node, and little on the wait. That is usual: most of the error comes
# from the quiet spells between cascades, whose end nothing foretells. On recorded data a simple
# rule can win, so make this comparison on yours; see :doc:`../learning`.
