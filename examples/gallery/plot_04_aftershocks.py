"""
Aftershocks, with magnitudes and a map
======================================

A large earthquake has more aftershocks than a small one, and they die away slowly, as a power of
the time since. The model takes the first fact as a *mark* on each event, and the second as its
kernel. Seismologists know this as the ETAS model.
"""

# %%
# The catalogue
# -------------
# We simulate ten years of quakes in four regions, with times in days. Each region has aftershocks
# of its own, and quakes also spread down a fault from north to south. The mark is the magnitude
# above 3, the smallest in the catalogue.

import numpy as np
import pandas as pd

from hawkes_estimators import HawkesMLE, plot, simulate_hawkes
from hawkes_estimators.kernels import PowerLaw

regions = pd.DataFrame(
    {"longitude": [21.0, 21.9, 22.4, 23.6], "latitude": [39.6, 38.8, 37.7, 39.1]},
    index=["north", "centre", "south", "east"],
)
truth = 0.2 * np.eye(4)  # a column acts on a row
truth[[1, 2], [0, 1]] = 0.12, 0.08
days, nodes, marks = simulate_hawkes(
    0.1,
    truth,
    kernel=PowerLaw(exponent=1.3, scale=0.01),
    marks=np.random.default_rng(0).exponential(1 / np.log(10), 2000),
    mark_effect=1.4,
    end_time=3650,
    random_state=0,
).T
quakes = pd.DataFrame({"time": days, "node": regions.index[nodes.astype(int)], "above_3": marks})

# %%
# The fit
# -------
# ``"auto"`` asks for a parameter to be fitted. We put in an exponent of 1.3, and a mark effect of
# 1.4: each unit of magnitude multiplies a quake's aftershocks by ``exp(1.4)``, or about four.
# ``shapes=True`` gives each fitted value an interval, in the rows that have no target.

model = HawkesMLE(kernel=PowerLaw("auto", "auto"), mark_col="above_3").fit(quakes)
table = model.summary("asymptotic", shapes=True)
shapes = table[table.target.isna()].set_index("term")[["estimate", "lower", "upper"]]
print(shapes.round(3))

# %%
# ``positions`` puts each node in its place on the map. The coefficients are those of a quake with
# a mark of 0, which here is magnitude 3.

edges = model.edges()
plot.network(model, edges, positions=regions)

# %%
# A power law is a straight line on logarithmic axes. The rate of aftershocks falls by about twenty
# times whenever the lag grows by ten, from hours out to years.

plot.kernel(model, source="north", target="north")

# %%
# Around the largest quake
# ------------------------
# The *intensity* is the rate at which the model expects events, given all that came before. It
# jumps at each quake, by more after a larger one.

largest = days[marks.argmax()]
drawn = plot.intensity(model, start_time=largest - 0.05, end_time=largest + 0.3)
drawn.ax.set_xlabel("day")
drawn.scale.set_ylabel("quakes per day")
