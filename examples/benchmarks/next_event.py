"""What the next event costs for all rows, as a ratio to `predict`, and how that grows.

python -m examples.benchmarks.next_event
"""

from functools import partial
from typing import Any

from examples.benchmarks.timing import SCENARIOS, medians
from hawkes_estimators import HawkesMLE, PiecewiseBaseline, simulate_hawkes
from hawkes_estimators.kernels import Gamma, PowerLaw

METHODS = ("predict", "predict_next", "predict_next_proba")
OTHER_MODELS: dict[str, dict[str, Any]] = {
    "a gamma kernel": {"kernel": Gamma(2.0, 10.0)},
    "a power law": {"kernel": PowerLaw(1.5, 0.1)},
    "ten periodic bins": {"decay": 5.0, "baseline": PiecewiseBaseline(10, period=50.0)},
    "inhibition": {"decay": 5.0, "positive": False},
}


def report(title: str, name: str, options: dict[str, Any], repeats: int) -> None:
    """On a scenario, and on its first tenth."""
    past, X = (simulate_hawkes(**SCENARIOS[name], random_state=seed) for seed in (0, 1))
    model = HawkesMLE(**options).fit(past)
    runs: dict[str, Any] = {method: partial(getattr(model, method), X) for method in METHODS}
    for method in METHODS[:2]:
        runs[f"{method}, a tenth"] = partial(getattr(model, method), X[: len(X) // 10])
    medians(runs, 1)  # compiles
    times = medians(runs, repeats)
    ratios = [times[method] / times["predict"] for method in METHODS[1:]]
    ratios += [times[method] / times[f"{method}, a tenth"] for method in METHODS[1::-1]]
    print(f"| {title} | {len(X):,} |", *(f"{each:.1f} |" for each in ratios), flush=True)


def main() -> None:
    print("| Model | Rows | `predict_next` | `predict_next_proba` | Growth | That of `predict` |")
    print("|---|---|---|---|---|---|")
    for name in ("medium", "neural", "wide", "long"):
        report(f"`{name}`, one exponential", name, {"decay": SCENARIOS[name]["decay"]}, 5)
    for title, options in OTHER_MODELS.items():
        report(f"`medium`, {title}", "medium", options, 3)


if __name__ == "__main__":
    main()
