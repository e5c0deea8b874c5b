"""Write the audit's findings."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from . import excuses
from .kinds import AND, Failure, Kind, coverage_failures, group, width_failures
from .options import OPTIONS
from .trial import Outcome

QUOTED_LEVEL = 0.95
# Below either count a kind's coverage is mostly noise; one wide network alone has 50 rows.
FEWEST_QUOTED_ROWS, FEWEST_QUOTED_MODELS = 200, 30
N_SHOWN = 8

_HEADER = (
    f"{'kind':<52}{'models':>7}{'rows':>7}{'covered':>9}{'unwarned':>9}{'warned':>8}"
    f"{'asympt.':>9}{'width':>7}"
)
_LEGEND = (
    "Shares of rows, at all levels: covered by concentration intervals, missed with no warning\n"
    "that excuses it, given such a warning, and covered by asymptotic intervals. Width is the\n"
    "median of concentration over asymptotic, on true edges that are asymptotically significant."
)


class Report:
    def __init__(self, outcomes: list[Outcome]) -> None:
        self.outcomes = outcomes
        self.kinds = group(outcomes)
        self.failures: list[Failure] = coverage_failures(self.kinds) + width_failures(self.kinds)
        self.faults: defaultdict[str, list[Outcome]] = defaultdict(list)
        for outcome in outcomes:
            for name in outcome.faults:
                self.faults[name].append(outcome)

    @property
    def problems(self) -> set[str]:
        found = {failure.what for failure in self.failures} | set(self.faults)
        return found if self.kinds[0].outcomes else found | {"no model was judged"}

    def __str__(self) -> str:
        parts = self._tables, self._warnings, self._worst_cases, self._problems, self._verdict
        return "\n".join(line for part in parts for line in part())

    def _tables(self) -> Iterator[str]:
        yield from (_LEGEND, "", _HEADER)
        yield from (_row(kind) for kind in self.kinds if AND not in kind.name)
        pairs = [kind for kind in self.kinds if AND in kind.name]
        yield f"\nOf {len(pairs)} pairs of tags, those with most unwarned misses, then the widest"
        yield from map(_row, sorted(pairs, key=lambda k: -k.mean("missed_unwarned"))[:N_SHOWN])
        yield from map(_row, sorted(pairs, key=lambda k: -np.nan_to_num(_width(k)))[:N_SHOWN])

    def _warnings(self) -> Iterator[str]:
        yield "\nWarnings, by the number of models; * excuses a miss"
        counts: Counter[str] = Counter()
        for outcome in self.outcomes:
            counts.update(set(map(_gist, outcome.warnings)))
        yield from (f"{count:>6} {gist}" for gist, count in counts.most_common())

    def _worst_cases(self) -> Iterator[str]:
        yield "\nFarthest misses with no warning, in widths of the interval"
        for each in sorted(self.outcomes, key=lambda outcome: -outcome.worst_miss)[:N_SHOWN]:
            if each.worst_miss:
                yield _case(each, f"{each.worst_miss:.2g}; {each.worst_miss_details}")
        yield "\nWidest over asymptotic, with a given kernel and no inhibition"
        measured = [each for each in self.outcomes if each.width_ratio and each.width_promised]
        for each in sorted(measured, key=lambda outcome: -(outcome.width_ratio or 0))[:N_SHOWN]:
            yield _case(each, f"{each.width_ratio:.3g} times")
        yield "\nSlowest, with the checks; on first use this includes compiling"
        for each in sorted(self.outcomes, key=lambda outcome: -outcome.seconds)[:N_SHOWN]:
            yield _case(each, f"{each.seconds:.1f} s")

    def _problems(self) -> Iterator[str]:
        for name, outcomes in sorted(self.faults.items()):
            yield f"\nFAILED: {name}, in {len(outcomes)} model(s)"
            yield from (_case(each, each.faults[name]) for each in outcomes[:N_SHOWN])
            if rest := outcomes[N_SHOWN:]:
                yield f"  and seeds {_seeds([each.seed for each in rest], 40)}"
        for what in sorted({failure.what for failure in self.failures}):
            failures = [failure for failure in self.failures if failure.what == what]
            yield f"\nFAILED: {what}, in {len(failures)} kind(s)"
            single = [failure for failure in failures if AND not in failure.kind.name]
            pairs = [failure for failure in failures if AND in failure.kind.name]
            for each in single + pairs[: 2 * N_SHOWN]:
                yield f"  {each.kind.name}: {each.details}; seeds {_seeds(each.seeds, 5)}"

    def _verdict(self) -> Iterator[str]:
        skipped = Counter(outcome.skipped for outcome in self.outcomes if outcome.skipped)
        seconds = np.mean([outcome.seconds for outcome in self.outcomes])
        yield f"\n{len(self.outcomes)} models in {len(self.kinds)} kinds, {seconds:.2f} s a model."
        yield from (f"{count} skipped, with {reason}." for reason, count in skipped.items())
        yield f"FAILED: {'; '.join(sorted(self.problems))}." if self.problems else "PASSED."
        ample = [
            kind
            for kind in (each.at_level(QUOTED_LEVEL) for each in self.kinds)
            if kind.n_rows >= FEWEST_QUOTED_ROWS and len(kind.outcomes) >= FEWEST_QUOTED_MODELS
        ]
        if not ample:
            yield f"No kind has enough rows and models to quote at level {QUOTED_LEVEL}."
            return
        yield f"At level {QUOTED_LEVEL}, of {len(ample)} kinds with enough rows:"
        for by_row, words in ("missed_unwarned", "covered or warned"), ("missed", "covered"):
            worst = ample[int(np.argmax([kind.mean(by_row) for kind in ample]))]
            share = 1 - worst.mean(by_row)
            yield f"  worst {words}: {share:.3f} of {worst.n_rows} rows, in {worst.name}"


def _gist(message: str) -> str:
    """The opening of a warning without its numbers, by which like warnings are counted."""
    star = "*" if excuses.excuses_miss(message) else " "
    return star + re.sub(r"-?\d[\d.,e+\- ]*", "# ", message)[:70]


def _width(kind: Kind) -> float:
    ratios = kind.width_ratios()
    return float(np.median(ratios)) if ratios else np.nan


def _row(kind: Kind) -> str:
    return (
        f"{kind.name:<52}{len(kind.outcomes):>7}{kind.n_rows:>7}{1 - kind.mean('missed'):>9.3f}"
        f"{kind.mean('missed_unwarned'):>9.3f}{kind.mean('warned'):>8.3f}"
        f"{1 - kind.mean('missed_asymptotic'):>9.3f}{_width(kind):>7.2f}"
    )


def _case(outcome: Outcome, details: str) -> str:
    usual = {f"{option}={next(iter(values))}" for option, values in OPTIONS.items()}
    tags = ", ".join(tag for tag in outcome.tags if tag not in usual)
    return f"  seed {outcome.seed}: {details}\n      {outcome.n_events} events; {tags}"


def _seeds(seeds: list[int], most: int) -> str:
    return ", ".join(map(str, seeds[:most])) + (", ..." if len(seeds) > most else "")
