"""
Classifying trials by their networks
====================================

Two conditions can give the same number of events on every node, and differ only in which node
drives which. ``HawkesVectorizer`` turns each trial into one row of features, so that any
classifier can tell them apart, and its weights say which edges differ.
"""

# %%
# Trials with equal rates
# -----------------------
# When the animal attends, A drives B; when it rests, A drives C. The baselines make up the
# difference, so every node has one event a second in both conditions. A trial lasts 30 seconds.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from hawkes_estimators import HawkesVectorizer, simulate_hawkes, split_sequences

rng = np.random.default_rng(0)


def record(condition: str) -> pd.DataFrame:
    coef = np.zeros((3, 3))  # a column acts on a row
    coef[1 if condition == "attend" else 2, 0] = 0.3
    times, nodes = simulate_hawkes(1 - coef.sum(axis=1), coef, 5.0, end_time=30, random_state=rng).T
    return pd.DataFrame({"time": times, "node": np.array(["A", "B", "C"])[nodes.astype(int)]})


conditions = pd.Series(["attend", "rest"] * 150)
events = pd.concat(record(condition).assign(trial=k) for k, condition in conditions.items())

# %%
# One sample for each trial
# -------------------------
# A classifier needs one sample for each label, so split the long table into a table for each trial.
# The pipeline then works like any other. For comparison, we also classify by the counts alone.

trials = split_sequences(events, "trial", start_time=0, end_time=30)
y = conditions.loc[trials.index]

pipeline = make_pipeline(HawkesVectorizer(), LogisticRegression())
counts = pd.crosstab(events.trial.to_numpy(), events.node.to_numpy())
accuracy = {
    "Hawkes features": cross_val_score(pipeline, trials, y).mean(),
    "counts": cross_val_score(LogisticRegression(), counts, y).mean(),
}
print(pd.Series(accuracy).round(2).to_string())

# %%
# What tells them apart
# ---------------------
# The vectorizer fits one network to all trials. A feature then says how much more of one edge, or
# of one baseline, a trial shows than that network has, in standard errors. The classifier leans on
# the two edges that differ.

pipeline.set_output(transform="pandas").fit(trials, y)
features = pipeline[0].transform(trials)
weights = pd.Series(pipeline[-1].coef_[0], features.columns).sort_values()

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
weights.plot.barh(ax=left, xlabel="weight towards rest")
for condition, rows in features.groupby(y):
    right.scatter(rows.coef_A_on_B, rows.coef_A_on_C, s=12, label=condition)
right.set(xlabel="coef_A_on_B", ylabel="coef_A_on_C")
right.legend()

# %%
# Weights describe the classifier, and are not tests. To ask which edges differ between the
# conditions, with intervals, fit each and use :func:`~hawkes_estimators.compare_edges`.
