"""The experiment of Section 4: intervals from 400 s of spikes, against a fit to 2,000 s.

    python -m examples.studies.neuron_experiment folder

Spikes are simulated into the folder unless they are there, which needs the `neuron` extra. The
figure goes there too.
"""

import subprocess
import sys
import warnings
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.patches import FancyArrowPatch

from hawkes_estimators import HawkesMLE, theory

DECAY = 1000.0  # a 1 ms kernel
RUNS = {"reference": (2000, 1), "short": (400, 2)}  # seconds and seed


def load(folder: Path, name: str) -> pd.DataFrame:
    path = folder / f"{name}.csv"
    if not path.exists():
        script = Path(__file__).with_name("neuron_simulation.py")
        subprocess.run([sys.executable, script, *map(str, RUNS[name]), path], check=True)
    return pd.read_csv(path)


def refit(reference: HawkesMLE, X: Any, seconds: float, polyhedron: str) -> HawkesMLE:
    """Fit with the reference's baselines taken as known."""
    # A baseline fitted as 0 would make any spontaneous spike impossible.
    baseline = np.maximum(reference.intercept_, 0.5 / RUNS["reference"][0])
    model = HawkesMLE(DECAY, baseline=baseline, nodes=reference.nodes_, polyhedron=polyhedron)
    return model.set_params(n_jobs=-1).fit(X, start_time=0, end_time=seconds)


def bound_all(reference: HawkesMLE, X: Any, seconds: float) -> dict[str, np.ndarray]:
    bounds = {}
    for polyhedron in ("exact", "taylor", "taylor-paper"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # empty sets show in the table
            model = refit(reference, X, seconds, polyhedron)
            bounds[polyhedron] = model.confidence_intervals()
            if polyhedron == "exact":
                bounds["exact, widened"] = model.confidence_intervals(misfit="widen")
    return {"asymptotic": model.confidence_intervals("asymptotic"), **bounds}


def audit_tangents(reference: HawkesMLE, X: Any, seconds: float) -> dict[str, int]:
    """Tell the misses of Corollary 1 from those that Algorithm 1 adds by linearising it.

    A tangent is false if it excludes the reference while its curve does not. It is steep if the
    statistic at the estimate is below -3 times the threshold: near Proposition 1's limit it
    would be at minus the threshold.
    """
    counts = np.zeros(3, dtype=int)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        model = refit(reference, X, seconds, "taylor")
        for node, tangent in enumerate(model.confidence_polyhedron_):
            curved, truth = theory.adapted_set(model, node), reference.coef_[node]
            holds = curved.statistics(truth) <= curved.threshold
            A, b = tangent.A[: len(holds)], tangent.b[: len(holds)]
            false = holds & (A @ truth > b)
            at_estimate = A @ model.coef_[node] - b + curved.threshold
            steep = at_estimate < -3 * curved.threshold
            counts += holds.all(), false.sum(), (false & steep).sum()
    names = "rows_in_curved_set", "false_tangents", "of_which_steep"
    return dict(zip(names, counts.tolist(), strict=True))


def covered(bounds: np.ndarray, truth: np.ndarray) -> np.ndarray:
    return (bounds[..., 0] <= truth) & (truth <= bounds[..., 1])


def tabulate(bounds: dict[str, np.ndarray], truth: np.ndarray) -> pd.DataFrame:
    """NaN bounds count as misses. Widths are medians over the edges of at least 0.01, in the
    rows whose set is not empty.
    """
    edges, rows = (truth >= 0.01) & np.isfinite(bounds["asymptotic"][..., 1]), {}
    for method, each in bounds.items():
        kept = edges & (each[..., 0] >= 0).all(axis=1, keepdims=True)
        widths = np.diff(each)[kept]
        ratios = widths / np.diff(bounds["asymptotic"])[kept]
        rows[method] = {
            "entries": covered(each, truth).mean(),
            "rows": covered(each, truth).all(axis=1).mean(),
            "width": np.median(widths),
            "ratio": np.median(ratios),
            "narrower": np.mean(ratios < 1),
            "edges_found": np.mean(each[edges, 0] > 0),
            "signs_dropped": (each[..., 0] < 0).any(axis=1).sum(),
            "rejected": np.isnan(each).any(axis=(1, 2)).sum(),
        }
    return pd.DataFrame(rows).T


def _panel(ax: Any, title: str, rates: np.ndarray, widths: np.ndarray, colours: Any) -> None:
    angles = 2 * np.pi * np.arange(len(rates)) / len(rates)
    places = np.column_stack([np.sin(angles), np.cos(angles)])
    colours = np.broadcast_to(colours, widths.shape)
    for target, source in np.argwhere(widths > 0):
        style = {"color": colours[target, source], "linewidth": widths[target, source]}
        style["alpha"] = min(1.0, 0.15 + widths[target, source])
        if source == target:
            ax.add_patch(plt.Circle(1.09 * places[source], 0.05, fill=False, **style))
        else:
            ends = places[source], places[target]
            ax.add_patch(
                FancyArrowPatch(*ends, arrowstyle="->", mutation_scale=6, shrinkB=6, **style)
            )
    ax.scatter(*places.T, s=8 + 14 * rates, color="black", zorder=3)
    ax.set(title=title, xlim=(-1.2, 1.2), ylim=(-1.2, 1.2), aspect="equal")
    ax.set_axis_off()


def draw(reference: HawkesMLE, short: HawkesMLE, bounds: dict[str, np.ndarray]) -> Any:
    """The four panels of Figure 1, with Algorithm 1 as the proposed method."""
    figure, axes = plt.subplots(2, 2, figsize=(9, 9), layout="constrained")
    truth, rates = reference.coef_, reference.intercept_
    scale = 4 / truth.max()
    for ax, title, model in zip(
        axes[0], ["(a) Fit to 2,000 s", "(b) Fit to 400 s"], [reference, short], strict=True
    ):
        _panel(ax, title, model.intercept_, scale * model.coef_, "#0072B2")
    bounded = ~np.isnan(bounds["taylor"][..., 0])
    missed = bounded & ~covered(bounds["taylor"], truth)
    title = "(c) Entries missed by Algorithm 1\nred: 0 in (a); orange: positive"
    _panel(axes[1, 0], title, rates, 1.0 * missed, np.where(truth > 0, "#E69F00", "#CC0000"))
    narrower = (np.diff(bounds["taylor"]) < np.diff(bounds["asymptotic"]))[..., 0]
    title = "(d) Algorithm 1 against asymptotic, edges ≥ 0.01\npurple: narrower; green: wider"
    _panel(
        axes[1, 1],
        title,
        rates,
        scale * truth * (truth >= 0.01) * bounded,
        np.where(narrower, "#7B3294", "#008837"),
    )
    return figure


def report(title: str, reference: HawkesMLE, X: Any, seconds: float) -> dict[str, np.ndarray]:
    bounds = bound_all(reference, X, seconds)
    print(f"\n{title}\n", tabulate(bounds, reference.coef_).to_string(float_format="%.3g"))
    print(audit_tangents(reference, X, seconds), flush=True)
    return bounds


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    spikes = {name: load(folder, name) for name in RUNS}
    reference, short = (
        HawkesMLE(DECAY, nodes=range(32), n_jobs=-1).fit(spikes[name], start_time=0, end_time=end)
        for name, (end, _) in RUNS.items()
    )
    truth, seconds = reference.coef_, RUNS["short"][0]
    print(
        f"{len(spikes['reference']):,} and {len(spikes['short']):,} spikes; "
        f"{(truth >= 0.01).sum()} edges of at least 0.01; "
        f"{(short.goodness_of_fit().p_value < 0.001).sum()} nodes fail the residual test at 0.001"
    )
    gaps = spikes["reference"].groupby("node")["time"].diff().dropna()
    print(f"{(gaps < 0.01).mean():.0%} of a cell's spikes come within 10 ms of its last")
    bounds = report("Spiking network", reference, spikes["short"], seconds)
    draw(reference, short, bounds).savefig(folder / "neuron-experiment.png", dpi=80)
    drawn = reference.sample(seconds, random_state=0)
    report("Drawn from the reference fit", reference, drawn, seconds)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
