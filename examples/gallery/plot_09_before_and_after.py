"""
Before and after: did an edge change?
=====================================

A treatment may strengthen one link and leave the rest alone. Two fits never give quite the same
numbers, so the question is which differences are more than chance. ``compare_edges`` answers it,
with an interval for each difference.
"""

# %%
# Two recordings
# --------------
# Three sites in a brain are recorded before a treatment, and again after it. A excites B, and B
# excites C. The treatment weakens only the first of those edges, from 0.5 to 0.2.

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from hawkes_estimators import HawkesMLE, compare_edges, plot, simulate_hawkes
from hawkes_estimators.exceptions import ModelWarning

rng = np.random.default_rng(1)


def record(a_on_b: float, b_on_c: float, duration: float) -> pd.DataFrame:
    coef = np.array([[0, 0, 0], [a_on_b, 0, 0], [0, b_on_c, 0]])  # a column acts on a row
    times, nodes = simulate_hawkes(0.5, coef, 5.0, end_time=duration, random_state=rng).T
    return pd.DataFrame({"time": times, "node": np.array(["A", "B", "C"])[nodes.astype(int)]})


before = HawkesMLE(decay=5.0).fit(record(0.5, 0.4, duration=4000))
after = HawkesMLE(decay=5.0).fit(record(0.2, 0.4, duration=4000))
changes = compare_edges(before, after)
print(changes[changes.significant].round(2).to_string(index=False))

# %%
# ``coef`` is after minus before. Only the interval for A on B leaves out 0. The edge from B to C is
# strong in both recordings, and its interval says by how much it might still have changed.

plot.differences(changes)

# %%
# Patients who differ
# -------------------
# Now there are 30 untreated patients and 30 treated ones. The treatment is the same, but each
# patient has their own strength from B to C, which is weak in most and strong in a few. By chance,
# one group will hold more of the strong ones.


def fit_group(a_on_b: float) -> HawkesMLE:
    patients = [
        record(a_on_b, rng.exponential(0.5), duration=600).assign(patient=patient)
        for patient in range(30)
    ]
    model = HawkesMLE(decay=5.0, sequence_col="patient")
    return model.fit(pd.concat(patients), start_time=0, end_time=600)


with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always", ModelWarning)
    untreated, treated = fit_group(0.5), fit_group(0.2)
    pooled = compare_edges(untreated, treated, "asymptotic")
for warning in caught:
    print(warning.message)

# %%
# The default and the asymptotic intervals assume that all the patients of a group share one
# network. With so many events they are narrow, and often take the luck of the draw for an
# effect of the treatment, as the warning says. ``method="robust"`` measures how much the patients
# disagree instead. Any rows of a table can be drawn, and here we pick three pairs.

robust = compare_edges(untreated, treated, method="robust")

figure, axes = plt.subplots(2, figsize=(7, 5.5), sharex=True, layout="constrained")
plot.differences(pooled.query("source < target"), ax=axes[0])
plot.differences(robust.query("source < target"), ax=axes[1])
axes[0].set_ylabel("asymptotic")
axes[1].set_ylabel("robust")

# %%
# The robust interval for B on C is several times as wide, and holds 0. That for A on B, on which
# the patients agree, is hardly wider, so the real change is still found. Use robust intervals
# whenever your sequences are different people, animals or devices; see :doc:`../robust`.
