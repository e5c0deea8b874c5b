"""Simulate a network, fit it, print its edges beside the truth, and draw it.

python examples/demo.py [network.png]
"""

import sys
from pathlib import Path

import numpy as np

from hawkes_estimators import HawkesMLE, plot, simulate_hawkes


def main(picture: Path) -> None:
    coef = np.zeros((6, 6))
    coef[[1, 2, 3, 3, 4, 0], [0, 1, 1, 3, 3, 4]] = 0.4, 0.3, 0.2, 0.25, 0.35, 0.15
    X = simulate_hawkes(baseline=0.5, coef=coef, decay=5.0, end_time=2000, random_state=0)

    model = HawkesMLE().fit(X)
    edges = model.edges().assign(truth=coef.ravel())
    print(f"{len(X):,} events on 6 nodes; decay {model.decay_:.2f} (truth 5)")
    print("Edges that are real or found, with 95% intervals that hold over the whole network:\n")
    print(edges.query("significant or truth > 0").to_string(index=False, float_format="%.3g"))
    n_inside = edges.eval("lower <= truth <= upper").sum()
    print(f"\n{n_inside} of {len(edges)} intervals hold the truth.")

    picture.parent.mkdir(parents=True, exist_ok=True)
    plot.network(model, edges).ax.figure.savefig(picture, dpi=70)
    print(f"The network is drawn in {picture}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "network.png"))
