"""Time HawkesMLE beside tick and intensify, on the same events, from input to result.

python -m examples.benchmarks.run [--repeats 5] [scenario ...]
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

from threadpoolctl import threadpool_limits

from examples.benchmarks.peers import REACHED, Problem
from examples.benchmarks.timing import SCENARIOS, medians
from hawkes_estimators import HawkesMLE, simulate_hawkes


def compare(name: str, repeats: int) -> list[str]:
    """Print each package's fit, and return the rows of the summary."""
    scenario = SCENARIOS[name]
    X = simulate_hawkes(**scenario, random_state=0)
    problem = Problem(X, scenario)

    def fit(n_jobs: int = 2) -> HawkesMLE:
        return HawkesMLE(scenario["decay"], n_jobs=n_jobs).fit(
            X, start_time=0, end_time=scenario["end_time"]
        )

    model = fit()
    model.confidence_intervals(targets=[0])  # compiles
    optimum = problem.log_likelihood(model.intercept_, model.coef_)
    gaps, once, optimal = {}, {}, {}
    for peer, attempts in problem.attempts(optimum):
        for attempt in attempts:
            started = time.perf_counter()
            answer = attempt()
            once[peer] = time.perf_counter() - started
            gaps[peer] = optimum - problem.log_likelihood(*answer)
            if gaps[peer] <= REACHED:
                optimal[peer] = attempt
            # A tighter setting of a peer that is already behind cannot win.
            if peer in optimal or any(once[peer] > 3 * once[other] for other in optimal):
                break
    if not optimal:
        raise RuntimeError(f"No peer reached the optimum on {name}: gaps {gaps}")

    fastest = min(once[peer] for peer in optimal)
    contenders = {peer: run for peer, run in optimal.items() if once[peer] < 2 * fastest}
    ours: dict[str, Callable[[], Any]] = {
        "fit": fit,
        "intervals": lambda: fit().confidence_intervals(),
    }
    times = once | medians(contenders | ours, repeats)
    # These are short, so noise needs more runs to average out.
    own = medians({"two": fit, "one": lambda: fit(n_jobs=1)}, 3 * repeats)
    print(f"| `{name}` | HawkesMLE | {times['fit']:.3f} | 0 |")
    for peer, gap in gaps.items():
        note = "" if peer in contenders else " (one run)"
        print(f"| | {peer}{note} | {times[peer]:.3f} | {gap:.2g} |", flush=True)
    best = min(times[peer] for peer in contenders)
    ratios = [
        best / times["fit"],
        times["intervals"] / best,
        own["one"] / own["two"],
    ]
    return [f"`{name}`", str(problem.n_nodes), f"{len(X):,}", *(f"{r:.3g}" for r in ratios)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=["long", "neural", "wide"])
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    print("| Scenario | Fit | Seconds | Log-likelihood below HawkesMLE |\n|---|---|---|---|")
    # The peers are faster when BLAS threads do not compete with their own.
    with threadpool_limits(1, user_api="blas"):
        rows = [compare(name, arguments.repeats) for name in arguments.scenarios]
    print(
        "\n| Scenario | Nodes | Events | Peer's fit / our fit | Our fit and intervals / peer's fit "
        "| One job / two |\n|---|---|---|---|---|---|"
    )
    for row in rows:
        print(f"| {' | '.join(row)} |")


if __name__ == "__main__":
    main()
