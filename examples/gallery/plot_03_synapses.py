"""
Synapses of both signs from spike trains
========================================

Neurons share input that nobody recorded, so their rates rise and fall together whether or not they
are connected. A synapse is much faster than that: it acts within a few milliseconds.
:func:`~hawkes_estimators.synapse_edges` looks only for such fast effects, and needs no model of
the rates.
"""

# %%
# The spikes
# ----------
# Eight simulated cells fire for ten minutes, driven by one hidden rate that changes every 100 ms.
# Three synapses excite and two inhibit, each after about 3 ms.

import numpy as np
import pandas as pd

from hawkes_estimators import CovariateBaseline, plot, simulate_hawkes, synapse_edges, to_events
from hawkes_estimators.kernels import Gaussian

truth = np.zeros((8, 8))  # a column acts on a row
truth[[1, 2, 5], [0, 1, 3]] = 0.1, 0.06, 0.08
truth[[4, 6], 7] = -0.05
hidden = pd.Series(np.random.default_rng(0).gamma(3, 1 / 3, 6000), index=np.arange(6000) / 10)
times, cells = simulate_hawkes(
    10.0,
    truth,
    kernel=Gaussian(delay=0.003, width=0.0008),
    positive=False,
    baseline_terms=CovariateBaseline(hidden),
    end_time=600,
    random_state=0,
).T

# %%
# ``to_events`` makes one table from an array of times, in seconds, for each cell. It also takes the
# folder that Kilosort or phy wrote.

trains = {f"cell {cell}": times[cells == cell] for cell in range(8)}
spikes = to_events(trains)

# %%
# Test every pair
# ---------------
# ``coef`` is the number of spikes that one spike of the source adds to the target, or takes from
# it. The chance of any false edge in the whole table is at most 5%, as long as the shared rate is
# steady within 40 ms.

edges = synapse_edges(spikes)
found = edges[edges.significant]
print(
    found[["source", "target", "coef", "lower", "upper", "delay"]].round(3).to_string(index=False)
)
plot.network(edges)

# %%
# Check them by eye
# -----------------
# Each panel shows the target's rate at every lag after the source's spikes. The line is what the
# shared input alone would give, and the coloured area is the synapse.

plot.synapse_sheet(spikes, edges)

# %%
# All five synapses are found, each with its sign. The inhibitory ones measure less than the 0.05
# that we put in, since a cell that is already silent has no spikes left to lose.
