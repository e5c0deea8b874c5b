"""Check the paper's results by simulation, with known baselines as it assumes.

python -m examples.studies.theory_checks [coverage] [width] [moment] [taylor] [steep]
"""

import json
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

from hawkes_estimators import HawkesMLE, simulate_hawkes, theory

SCENARIOS = json.loads((Path(__file__).parents[1] / "scenarios.json").read_text())
SMALL = SCENARIOS["small"]
NETWORK = SMALL["baseline"], SMALL["coef"], SMALL["decay"]


def fit(scenario: dict[str, Any], seed: int, **options: Any) -> HawkesMLE:
    model = HawkesMLE(scenario["decay"], baseline=scenario["baseline"], **options)
    X = simulate_hawkes(**scenario, random_state=seed)
    return model.fit(X, start_time=0, end_time=scenario["end_time"])


def true_information(node: int, n_events: int = 500_000) -> np.ndarray:
    options: dict[str, Any] = {"known_baseline": True, "n_events": n_events, "random_state": 10**6}
    return theory.fisher_information(*NETWORK, node=node, **options)


def covers(information: np.ndarray, duration: float, level: float, seed: int) -> list[bool]:
    """Whether the sets of Theorem 3.2 and Corollary 1 hold node 0's row."""
    model = fit(SMALL | {"end_time": duration}, seed, confidence_level=level)
    sets = [
        theory.fixed_set(model, 0, theory.optimal_directions(information, duration, level)),
        *(theory.adapted_set(model, 0, information=kind) for kind in ("stable", "paper")),
    ]
    return [each.contains(SMALL["coef"][0]) for each in sets]


def width_ratio(information: np.ndarray, duration: float, seed: int) -> float:
    """The width of the interval of coef[0, 0], over that of Proposition 1."""
    model = fit(SMALL | {"end_time": duration}, seed)
    bounds = theory.fixed_set(model, 0, theory.optimal_directions(information, duration)).bounds()
    return np.ptp(bounds[0]) / theory.interval_width(information, duration)[0]


def simulated_moment(duration: float, seed: int) -> np.ndarray:
    X = simulate_hawkes(**SMALL | {"end_time": duration}, random_state=seed)
    identity = HawkesMLE.from_params(0.0, 0.5 * np.eye(3), SMALL["decay"])
    excitation = 2 * identity.intensity(np.arange(50, duration, 0.5), X)
    return excitation.T @ excitation / len(excitation)


def taylor_rows(name: str, polyhedron: str, seed: int) -> tuple[np.ndarray, ...]:
    coef = np.array(SCENARIOS[name]["coef"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # an empty set counts as a miss
        model = fit(SCENARIOS[name], seed, polyhedron=polyhedron)
        lower, upper = np.moveaxis(model.confidence_intervals(), -1, 0)
    ratios = (upper - lower) / np.ptp(model.confidence_intervals("asymptotic"), axis=-1)
    return ((lower <= coef) & (coef <= upper)).all(axis=1), ratios[coef > 0], lower[coef > 0] > 0


def taylor_warnings(name: str, seed: int) -> np.ndarray:
    """(D, 2): whether each row's Taylor intervals warn of steep tangents, and whether they miss."""
    model, rows = fit(SCENARIOS[name], seed, polyhedron="taylor"), []
    for node, truth in enumerate(SCENARIOS[name]["coef"]):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            lower, upper = model.confidence_intervals(targets=[node])[0].T
        warned = any("Taylor approximation" in str(each.message) for each in caught)
        rows.append((warned, not ((lower <= truth) & (truth <= upper)).all()))
    return np.array(rows)


def _share(flags: Any) -> str:
    return f"{np.mean(flags):.3f} ± {np.std(flags) / np.sqrt(len(flags)):.3f}"


def coverage() -> None:
    print("| T | Level | Theorem 3.2 | Corollary 1, stable | Corollary 1, paper |")
    information = true_information(0)
    for duration, level in [(100, 0.95), (1000, 0.95), (1000, 0.5)]:
        runs = Parallel(-1)(delayed(covers)(information, duration, level, s) for s in range(500))
        print(f"| {duration} | {level} | {' | '.join(map(_share, np.transpose(runs)))} |")


def width() -> None:
    print("| T | Mean width / Proposition 1 |")
    information = true_information(0)
    for duration in (300, 3000, 30_000):
        ratios = Parallel(-1)(delayed(width_ratio)(information, duration, s) for s in range(10))
        print(f"| {duration} | {np.mean(ratios):.3f} ± {stats.sem(ratios):.3f} |")


def moment() -> None:
    draws = [simulated_moment(100_000, seed) for seed in range(40)]
    print("Simulated W\n", np.mean(draws, axis=0).round(4), "\n±", stats.sem(draws).max().round(4))
    print("Closed form\n", theory.excitation_second_moment(*NETWORK).round(4))
    rates, coef = theory.stationary_rates(*NETWORK[:2]), np.array(SMALL["coef"])
    echo = coef @ np.linalg.inv(np.eye(3) - coef) * rates
    printed = np.outer(rates, rates) + SMALL["decay"] * (np.diag(rates) / 2 + (echo + echo.T) / 4)
    print("The appendix's formula\n", printed.round(4))


def taylor() -> None:
    print("| Scenario | Polyhedron | Rows | Row coverage | Width ratio | True edges found |")
    for name, n_runs in {"small": 100, "weak": 40, "neural": 2, "neural_sparse": 4}.items():
        for polyhedron in ("exact", "taylor", "taylor-paper"):
            runs = Parallel(-1)(delayed(taylor_rows)(name, polyhedron, s) for s in range(n_runs))
            rows, ratios, found = (np.concatenate(column) for column in zip(*runs, strict=True))
            print(
                f"| `{name}` | {polyhedron} | {len(rows)} | {_share(rows)} | "
                f"{np.nanmedian(ratios):.2f} | {found.mean():.2f} |",
                flush=True,
            )


def steep() -> None:
    print("| Scenario | Rows | Warned | Missed | Missed without a warning |")
    for name, n_runs in {"small": 100, "short": 100, "weak": 40, "neural": 2}.items():
        runs = Parallel(-1)(delayed(taylor_warnings)(name, 1000 + s) for s in range(n_runs))
        warned, missed = np.concatenate(runs).T
        counts = len(warned), warned.sum(), missed.sum(), (missed & ~warned).sum()
        print(f"| `{name}` | {' | '.join(map(str, counts))} |", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (coverage, width, moment, taylor, steep)}
    for part_name in sys.argv[1:] or parts:
        parts[part_name]()
