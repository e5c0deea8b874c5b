"""Time `edges()` of large networks beside release 0.2.0, and compare what the two find. Needs git.

python -m examples.benchmarks.large [--rows-times 1] [--without-options] [case ...]

Both use two jobs. This tree does all targets. The release would take hours, so it does an even
sample of them, by their number of events, and its time is scaled up.
"""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from examples.benchmarks.allowances import RELEASE
from examples.benchmarks.release import PEAK, ROOT, Version, beside, load, spiking
from examples.studies.uneven import message_network, wide_network

# The network, and how many targets the release does.
CASES: dict[str, tuple[Callable[[np.random.Generator], dict[str, Any]], int]] = {
    "wide400": (lambda rng: wide_network(rng, 400), 32),
    "wide400-long": (lambda rng: wide_network(rng, 400) | {"end_time": 1500.0}, 32),
    "wide1000": (lambda rng: wide_network(rng, 1000), 12),
    "message": (message_network, 12),
    "spiking": (spiking, 12),
    "message5000": (lambda rng: message_network(rng, 5000), 0),
}
FIT = "model = HawkesMLE({}, nodes=range(D), n_jobs=2).fit(X, start_time=0, end_time=T)"
# Compiles what the timed calls need.
WARM_UP = "HawkesMLE({}, nodes=range(200)).fit(X[X[:, 1] < 200][:20_000]).edges(targets=[0, 1])"


def sample(X: np.ndarray, n_nodes: int, count: int) -> list[int]:
    by_count = np.argsort(np.bincount(X[:, 1].astype(int), minlength=n_nodes), kind="stable")
    return sorted(by_count[((np.arange(count) + 0.5) * n_nodes / count).astype(int)].tolist())


def agreement(old: pd.DataFrame, new: pd.DataFrame, is_edge: np.ndarray) -> str:
    """The edges that each finds; and median ratios of the widths, on edges and on other pairs."""
    ratios = ((new.upper - new.lower) / (old.upper - old.lower)).to_numpy()
    kept = np.sum(old.significant & new.significant)
    on_edges = np.nanmedian(ratios[old.significant if old.significant.any() else is_edge])
    found = f"{kept} of {old.significant.sum()} | {new.significant.sum()}"
    return f"{found} | {on_edges:.2f} | {np.nanmedian(ratios[~is_edge]):.2f}"


def measure(
    case: str, old: Version, folder: Path, rows_times: int, options: bool
) -> tuple[float, str]:
    """Print the case's row. Returns its seconds, and its row for the other calls."""
    network, count = CASES[case]
    truth, new = network(np.random.default_rng(0)), Version(ROOT)  # whose peak is this case's
    load([old, new], truth, folder / "X.npy")
    n_nodes, decay = len(truth["coef"]), truth["decay"]
    new.run(WARM_UP.format(decay))
    fit = new.run(FIT.format(decay))[0]
    seconds, n_found = new.run("e = model.edges(); result = e.significant.sum()")
    peak, compared = new.run(PEAK)[1], "| | | | | "
    if count:
        rows = sample(np.load(folder / "X.npy"), n_nodes, min(count * rows_times, n_nodes))
        old.run(WARM_UP.format(decay))
        old.run(FIT.format(decay))
        before = old.run(f"e = model.edges(targets={rows})")[0] * n_nodes / len(rows)
        tables = []
        for version in (old, new):
            version.run(f"e[e.target.isin({rows})].to_pickle({str(folder / 'e')!r})")
            tables.append(pd.read_pickle(folder / "e").reset_index(drop=True))
        found = agreement(tables[0], tables[1], truth["coef"][rows].ravel() > 0)
        compared = f"{before / seconds:.0f} | {len(rows)} | {found}"
    print(f"| `{case}` | {seconds:.0f} | {peak:.1f} | {compared} |", flush=True)

    others = f"| `{case}` | {fit:.0f} | {n_found:.0f} "
    if options:
        asymptotic = new.run("del e; model.edges('asymptotic')")[0]
        searched, chosen = new.run(FIT.format("'auto'") + "; result = model.decay_")
        edges, n_found = new.run("result = model.edges().significant.sum()")
        others += f"| {asymptotic:.0f} | {searched:.0f} | {chosen / decay:.3f} "
        others += f"| {edges:.0f} | {n_found:.0f} "
    new.close()
    return seconds, others + "|"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--rows-times", type=int, default=1, help="so many times the usual sample")
    parser.add_argument("--without-options", action="store_true", help="only the first table")
    arguments = parser.parse_args()
    print(
        "| Case | Seconds | Peak GB | Times faster | Targets compared | Edges of 0.2.0 found | "
        "Edges found | Width on edges | On other pairs |\n" + "|---" * 9 + "|"
    )
    with tempfile.TemporaryDirectory() as name:
        old, unused = beside(RELEASE, Path(name))
        unused.close()
        options = Path(name), arguments.rows_times, not arguments.without_options
        found = {case: measure(case, old, *options) for case in arguments.cases}
        old.close()
    if {"wide400", "wide1000"} <= set(found):
        growth = found["wide1000"][0] / found["wide400"][0]
        print(f"\nFrom 400 to 1,000 nodes the time grows {growth:.1f} times.")
    if not arguments.without_options:
        print(
            "\n| Case | Fit | Edges found | Asymptotic | Fit with the default decay | "
            "That decay / truth | Its `edges()` | Edges found |\n" + "|---" * 8 + "|"
        )
        print(*(row for _, row in found.values()), sep="\n")


if __name__ == "__main__":
    main()
