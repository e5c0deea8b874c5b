"""Time `edges()` beside release 0.2.0, which allowed for neither a fitted decay nor clipping.

python -m examples.benchmarks.allowances
"""

import tempfile
from pathlib import Path

import numpy as np

from examples.benchmarks.release import beside, load
from examples.benchmarks.timing import SCENARIOS

RELEASE = "39e6bb1"
REPEATS, FEWER = 9, dict.fromkeys(["wide", "short", "silenced"], 3)  # those cases are slow
CASES = dict.fromkeys(["small", "medium", "neural", "neural_sparse", "long", "wide", "short"], "")
CASES["silenced"] = "5.0, positive=False"
EDGES = "e = model.edges(); result = (e.upper - e.lower)[e.coef.abs() > 0.03].median()"


def main() -> None:
    print("| Scenario | Arguments | Time / 0.2.0 | Width / 0.2.0 |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        versions = beside(RELEASE, Path(name))
        for case, arguments in CASES.items():
            load(versions, SCENARIOS[case], Path(name) / "X.npy")
            rounds = []
            for version in versions * (1 + FEWER.get(case, REPEATS)):
                version.run(f"model = HawkesMLE({arguments}).fit(X)")
                rounds.append(version.run(EDGES))
            before, now = np.median(np.reshape(rounds[2:], (-1, 2, 2)), axis=0)  # the first compile
            time, width = now / before
            print(
                f"| `{case}` | {arguments or 'Defaults'} | {time:.2f} | {width:.2f} |", flush=True
            )
        for version in versions:
            version.close()


if __name__ == "__main__":
    main()
