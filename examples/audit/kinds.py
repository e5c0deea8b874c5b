"""Pool outcomes by kind of case, and decide which kinds fail."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import special

from .trial import Outcome

AND = " & "
FEWEST_PAIR_MODELS = 20  # rarer pairs of tags would add more to the correction than they could show
FALSE_ALARM = 0.01  # the chance that a right package fails any test of coverage
WIDEST_RATIO = 3.0  # over asymptotic; twice what ample, evenly spread data give
FEWEST_WIDTHS = 20  # models, for a median that one odd case cannot move


@dataclass(frozen=True)
class Kind:
    name: str
    outcomes: list[Outcome]

    def mean(self, by_row: str) -> float:
        values = [value for outcome in self.outcomes for value in getattr(outcome, by_row)]
        return float(np.mean(values)) if values else np.nan

    @property
    def n_rows(self) -> int:
        return sum(len(outcome.missed) for outcome in self.outcomes)

    def width_ratios(self, *, promised_only: bool = False) -> list[float]:
        return [
            outcome.width_ratio
            for outcome in self.outcomes
            if outcome.width_ratio is not None and (outcome.width_promised or not promised_only)
        ]

    def at_level(self, level: float) -> "Kind":
        return Kind(self.name, [outcome for outcome in self.outcomes if outcome.level == level])


@dataclass(frozen=True)
class Failure:
    kind: Kind
    what: str
    details: str
    severity: float
    seeds: list[int]


def group(outcomes: list[Outcome]) -> list[Kind]:
    """All cases, those of each tag, and those of each pair of tags that is common enough."""
    judged = [outcome for outcome in outcomes if outcome.missed]
    members: defaultdict[tuple[str, ...], list[Outcome]] = defaultdict(list)
    for outcome in judged:
        for tags in (*combinations(outcome.tags, 1), *combinations(outcome.tags, 2)):
            members[tags].append(outcome)
    return [Kind("all", judged)] + [
        Kind(AND.join(tags), cases)
        for tags, cases in sorted(members.items())
        if len(tags) == 1 or len(cases) >= FEWEST_PAIR_MODELS
    ]


def chance_of(errors: float, n_models: int, rate: float) -> float:
    """The binomial chance of so many errors or more, continued to fractions of an error.

    A model is one trial, and scores the share of its rows that err. Scores vary most when all of a
    model's rows err together, so the binomial law allows for any dependence between them.
    """
    return float(special.betainc(errors, n_models - errors + 1, rate)) if errors else 1.0


def coverage_failures(kinds: list[Kind]) -> list[Failure]:
    tests = [
        (kind, name, [outcome for outcome in kind.outcomes if name in outcome.errors])
        for kind in kinds
        for name in sorted({name for outcome in kind.outcomes for name in outcome.errors})
    ]
    # Single tags are few, and share half of the false alarms; the many pairs share the other half.
    n_tests = Counter(AND in kind.name for kind, _, _ in tests)
    failures = []
    for kind, name, cases in tests:
        scores = np.array([outcome.errors[name] for outcome in cases])
        allowed = float(np.mean([1 - outcome.level for outcome in cases]))
        chance = chance_of(scores.sum(), len(cases), allowed)
        if chance < FALSE_ALARM / 2 / n_tests[AND in kind.name]:
            details = (
                f"{scores.mean():.1%} in {len(cases)} models, for {allowed:.1%} (p {chance:.0e})"
            )
            seeds = [cases[k].seed for k in np.argsort(-scores, kind="stable") if scores[k]]
            failures.append(Failure(kind, name, details, -chance, seeds))
    return sorted(failures, key=lambda failure: -failure.severity)


def width_failures(kinds: list[Kind]) -> list[Failure]:
    """Fitted kernels and inhibition may honestly need far more width, so they do not count."""
    failures = []
    for kind in kinds:
        ratios = kind.width_ratios(promised_only=True)
        if len(ratios) >= FEWEST_WIDTHS and (median := float(np.median(ratios))) > WIDEST_RATIO:
            cases = [each for each in kind.outcomes if each.width_promised and each.width_ratio]
            cases.sort(key=lambda outcome: -(outcome.width_ratio or 0))
            details = f"a median of {median:.2f} times asymptotic in {len(ratios)} models"
            failures.append(Failure(kind, "too wide", details, median, [c.seed for c in cases]))
    return sorted(failures, key=lambda failure: -failure.severity)
