"""The options that cases combine, how often each value comes, and what cannot go together.

A case carries the tag "option=value" for each option. To add one, list it here, act on it in
`draw`, and pass it on in `package`. Each option has its own random stream, so a new one leaves the
other choices of every seed as they were.
"""

import hashlib
import zlib
from bisect import bisect
from collections.abc import Callable, Iterator
from itertools import accumulate

import numpy as np

Choices = dict[str, str]

# Values and their weights. Options are chosen in this order.
OPTIONS: dict[str, dict[str, float]] = {
    "theme": {"none": 82, "weak and slow": 6, "late lags": 4, "silenced": 5, "brief source": 3},
    "fit": {"given": 64, "auto": 20, "per-node": 6, "shape": 10},
    "inhibition": {
        "none": 84,
        "allowed": 2,
        "mild": 4,
        "strong": 4,
        "refractory": 3,
        "rare source": 3,
    },
    "nodes": {"2": 34, "1": 22, "3-4": 30, "5-6": 12, "50+": 2},
    "kernel": {
        "exponential": 18,
        "per pair": 8,
        "gamma": 8,
        "gamma with a pole": 7,
        "gaussian": 8,
        "power law": 8,
        "cut power law": 7,
        "cut flat power law": 7,
        "histogram": 8,
        "distribution": 6,
        "finite distribution": 6,
        "list": 10,
    },
    "events": {"80-300": 42, "20-80": 16, "300-1000": 34, "1000-5000": 8},
    "edges": {"strong": 42, "none": 8, "weak": 26, "near-critical": 12, "growth": 12},
    "lag": {"medium": 45, "fast": 25, "slow": 30},
    "unit": {"ordinary": 40, "tiny": 30, "huge": 30},
    "rates": {"even": 60, "uneven": 40},
    "baseline": {
        "constant": 52,
        "known": 9,
        "piecewise": 8,
        "periodic": 8,
        "covariate": 7,
        "late covariate": 6,
        "summed": 5,
        "brief source": 5,
    },
    "marks": {"none": 84, "centred": 6, "uncentred": 5, "centred auto": 3, "uncentred auto": 2},
    "pooled": {"no": 90, "yes": 10},
    "mask": {"no": 85, "yes": 15},
    "penalty": {"no": 92, "yes": 8},
    "sequences": {"1": 78, "2-5": 14, "6-30": 8},
    "holes": {"none": 82, "shared": 9, "by node": 9},
    "grid": {"no": 87, "yes": 13},
    "window": {"given": 62, "history": 16, "default": 22},
    "query": {
        "row": 38,
        "network": 8,
        "alone": 10,
        "summary": 12,
        "edges fwer": 10,
        "edges fdr": 5,
        "edges alone": 5,
        "polyhedron": 12,
    },
    "part": {"total": 65, "lags": 25, "component": 40},
    "level": {"0.95": 80, "0.8": 13, "0.99": 7},
    "change": {"none": 82, "unit by 1+1e-9": 7, "unit by 1e3": 5, "labels": 6},
    "dispersion": {"none": 40, "shared": 13, "by node": 13, "shared auto": 14, "by node auto": 20},
    # The dispersion times the mean: by how many Poisson variances the variance is too high.
    "excess": {"none": 1, "0.01-0.3": 25, "0.3-3": 40, "3-30": 35},
    "counts": {"any": 55, "dense": 45},  # "dense" is tens a step, whatever "events" says
}

# Corners in which intervals are known to be hard, and that independent choices would seldom reach.
THEMES: dict[str, dict[str, set[str]]] = {
    "none": {},
    "weak and slow": {
        "fit": {"auto", "per-node"},
        "inhibition": {"none"},
        "nodes": {"1"},
        "events": {"300-1000"},
        "edges": {"weak"},
        "lag": {"slow"},
        "baseline": {"constant"},
        "pooled": {"no"},
        "grid": {"no"},
        "query": {"row", "edges fwer"},
        "part": {"total"},
    },
    "late lags": {
        "fit": {"auto", "per-node", "shape"},
        "inhibition": {"none"},
        "nodes": {"1", "2"},
        "edges": {"strong"},
        "query": {"row", "network"},
        "part": {"lags"},
    },
    "silenced": {
        "fit": {"given", "auto"},
        "inhibition": {"strong", "refractory", "rare source"},
        "nodes": {"1", "2"},
        "events": {"300-1000"},
        "kernel": {"exponential"},
        "edges": {"none", "weak"},
        "lag": {"medium"},
        "query": {"row", "network", "edges fwer"},
    },
    "brief source": {"fit": {"given"}, "nodes": {"2", "3-4"}, "baseline": {"brief source"}},
}

SHAPED = {"gamma", "gamma with a pole", "gaussian", "power law"}
SHAPED |= {"cut power law", "cut flat power law"}


def _signed(chosen: Choices) -> bool:
    return chosen["inhibition"] != "none"


def _costly(chosen: Choices) -> bool:
    return chosen["fit"] == "shape" or (_signed(chosen) and chosen["kernel"] != "exponential")


def searched(chosen: Choices) -> bool:
    return chosen["fit"] != "given" or "auto" in chosen.get("marks", "")


# Values that are ruled out when a condition on the earlier choices holds: first those that the
# package refuses or that mean nothing, then those that would take too long.
EXCLUDED: list[tuple[str, set[str], Callable[[Choices], bool]]] = [
    ("kernel", {*OPTIONS["kernel"]} - {"exponential"}, lambda c: c["fit"] in ("auto", "per-node")),
    ("kernel", {*OPTIONS["kernel"]} - SHAPED, lambda c: c["fit"] == "shape"),
    ("kernel", {"histogram"}, _signed),
    ("penalty", {"yes"}, _signed),
    ("grid", {"yes"}, _signed),
    ("marks", {"centred auto", "uncentred auto"}, lambda c: c["fit"] == "per-node"),
    ("nodes", {"1"}, lambda c: c["inhibition"] == "rare source"),
    ("baseline", {"brief source"}, lambda c: c["nodes"] == "1"),
    ("mask", {"yes"}, lambda c: c["nodes"] == "1"),
    ("holes", {"by node"}, lambda c: c["nodes"] == "1"),
    ("sequences", {"6-30"}, lambda c: c["events"] == "20-80"),
    ("query", {"polyhedron"}, searched),
    ("part", {"lags", "component"}, lambda c: c["query"] in ("summary", "polyhedron")),
    ("part", {"component"}, lambda c: c["kernel"] not in ("list", "histogram")),
    ("dispersion", {*OPTIONS["dispersion"]} - {"none"}, lambda c: c["grid"] == "no"),
    ("dispersion", {"by node", "by node auto"}, lambda c: c["nodes"] == "1"),
    ("excess", {*OPTIONS["excess"]} - {"none"}, lambda c: c["dispersion"] == "none"),
    ("excess", {"none"}, lambda c: c["dispersion"] != "none"),
    ("counts", {"dense"}, lambda c: c["dispersion"] == "none"),
    ("nodes", {"50+"}, lambda c: searched(c) or _signed(c)),
    ("nodes", {"3-4", "5-6"}, lambda c: c["fit"] == "shape"),
    ("nodes", {"5-6"}, _signed),
    ("kernel", {"per pair", "histogram", "list"}, lambda c: c["nodes"] == "50+"),
    ("events", {"20-80", "80-300"}, lambda c: c["nodes"] == "50+"),
    ("events", {"300-1000", "1000-5000"}, _costly),
    ("events", {"1000-5000"}, _signed),
    ("edges", {"near-critical", "growth"}, _costly),
    ("marks", {"centred auto", "uncentred auto"}, lambda c: c["nodes"] == "50+"),
    ("sequences", {"6-30"}, lambda c: c["nodes"] == "50+"),
    ("counts", {"dense"}, lambda c: c["nodes"] == "50+" or c["sequences"] == "6-30"),
]


def stream(seed: int, name: str) -> np.random.Generator:
    return np.random.default_rng([seed, zlib.crc32(name.encode())])


def choices(seed: int) -> Iterator[tuple[str, str]]:
    """Each option with its value, lazily, so that a search for a kind can give a seed up early."""
    chosen: Choices = {}
    for option, weights in OPTIONS.items():
        allowed = THEMES[chosen.get("theme", "none")].get(option, set(weights))
        for name, values, applies in EXCLUDED:
            if name == option and applies(chosen):
                allowed = allowed - values
        names = [value for value in weights if value in allowed]
        bounds = list(accumulate(weights[value] for value in names))
        digest = hashlib.sha256(f"{seed} {option}".encode()).digest()
        chosen[option] = names[bisect(bounds, int.from_bytes(digest[:6]) / 256**6 * bounds[-1])]
        yield option, chosen[option]


def choose(seed: int) -> Choices:
    return dict(choices(seed))


def tags(chosen: Choices) -> tuple[str, ...]:
    return tuple(f"{option}={value}" for option, value in chosen.items())
