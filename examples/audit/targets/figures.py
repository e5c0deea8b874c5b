"""A measurement beside its target, as a row of a Markdown table."""

from math import inf
from typing import NamedTuple

HEADER = "| What | Target | Measured | Runs | Met |\n|---|---|---|---|---|"
SHARE, RATIO = ".1%", ".2f"  # formats


class Target(NamedTuple):
    words: str
    low: float = -inf
    high: float = inf


def share_from(least: float) -> Target:
    return Target(f"{least:.0%} or more", low=least)


def share_up_to(most: float) -> Target:
    return Target(f"At most {most:.0%}", high=most)


def ratio_up_to(most: float) -> Target:
    return Target(f"At most {most:g}", high=most)


def rounds_to(digits: str) -> Target:
    half = 10.0 ** -len(digits.partition(".")[2]) / 2
    return Target(digits, float(digits) - half, float(digits) + half)


# For 95% intervals that rest on large samples.
NEARLY_NOMINAL = share_from(0.91)


class Figure(NamedTuple):
    what: str
    target: Target | None  # None for a figure that is only for comparison
    measured: float
    n_runs: int
    form: str = SHARE
    beside: str = ""

    @property
    def met(self) -> bool:
        """NaN meets no target."""
        return self.target is None or bool(self.target.low <= self.measured <= self.target.high)

    def __str__(self) -> str:
        measured = f"{self.measured:{self.form}}" + f" ({self.beside})" * bool(self.beside)
        words, verdict = "", ""
        if self.target:
            words, verdict = self.target.words, "Yes" if self.met else "**No**"
        return f"| {self.what} | {words} | {measured} | {self.n_runs:,} | {verdict} |"
