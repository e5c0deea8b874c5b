"""Check the package on random models. The exit status is 1 if any check fails."""

import argparse
import json
import sys
from dataclasses import asdict
from itertools import count, islice
from pathlib import Path
from pprint import pprint

from joblib import Parallel, delayed
from tqdm import tqdm

from .draw import draw_case
from .options import OPTIONS, choices
from .report import Report
from .trial import run_seed

RAREST_KIND = 200_000  # seeds without a match, after which a kind is taken not to exist


def find_seeds(n_models: int, first: int = 0, kind: str = "") -> list[int]:
    """The first seeds from `first` on whose cases have all the tags of `kind`."""
    wanted = {tag.strip() for tag in kind.split("&")} - {"", "all"}

    values = dict(tag.partition("=")[::2] for tag in wanted)

    def matches(seed: int) -> bool:
        return all(values.get(option, value) == value for option, value in choices(seed))

    known = len(values) == len(wanted) and all(v in OPTIONS.get(k, ()) for k, v in values.items())
    if not known or not any(map(matches, range(first, first + RAREST_KIND))):
        raise ValueError(f"No case is of the kind {kind!r}; options.py lists the tags.")
    return list(islice(filter(matches, count(first)), n_models))


def audit(seeds: list[int], jobs: int = 1) -> Report:
    running = Parallel(jobs, return_as="generator")(delayed(run_seed)(seed) for seed in seeds)
    return Report(list(tqdm(running, total=len(seeds), disable=None, leave=False)))


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m examples.audit", description=__doc__)
    parser.add_argument("--models", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0, help="of the first model; the rest count up")
    parser.add_argument("--jobs", type=int, default=-1, help="processes; -1 is one a core")
    parser.add_argument("--kind", default="", help='only such cases: "fit=auto & lag=slow"')
    parser.add_argument("--only", type=int, metavar="SEED", help="run one case, and show it all")
    parser.add_argument("--save", type=Path, metavar="FILE", help="write outcomes as JSON Lines")
    options = parser.parse_args(arguments)
    if options.models < 1 or min(options.seed, options.only or 0) < 0:
        parser.error("--models must be positive, and seeds must not be negative.")

    if options.only is not None:
        pprint(draw_case(options.only), width=100)
        report = audit([options.only])
        pprint(report.outcomes[0], width=100)
    else:
        try:
            seeds = find_seeds(options.models, options.seed, options.kind)
        except ValueError as error:
            parser.error(str(error))
        report = audit(seeds, options.jobs)
        print(report)
    if options.save:
        options.save.parent.mkdir(parents=True, exist_ok=True)
        options.save.write_text("".join(json.dumps(asdict(o)) + "\n" for o in report.outcomes))
    return int(bool(report.problems))


if __name__ == "__main__":
    sys.exit(main())
