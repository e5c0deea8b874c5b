"""Exact simulation with inhibition.

Candidates arise as in the branching process of the positive effects alone, and only from events
that were kept. In time order, each is kept with chance `intensity / (its positive part)`.
"""

import heapq
import math
from typing import Any, NamedTuple

import numpy as np

from .._events.recording import Events
from .._features.marks import MarkLaw
from .._features.network import Network
from .._lags.curves import DEGREE, TAIL_MASS
from .._lags.profiles import BoxProfile, ExponentialProfile, Profile
from .._support.compile import compiled
from .._support.typing import Floats, Ints


class _Kernels(NamedTuple):
    """Profile `p` has its density in table `2 p`, and its survival function in the next."""

    decays: Floats  # where positive, the profile is an exponential and has no tables
    first: Ints  # of each table's knots
    knots: Floats
    polynomials: Floats  # one row a knot
    reach: float


def thin(
    network: Network,
    seeds: Events,
    history: Events | None,
    baseline: tuple[Floats, Floats],
    rng: np.random.Generator,
    max_events: int,
) -> Events:
    """`baseline` is the ends of spans, and each node's rate in each. Stops just past the limit."""
    design, n_nodes = network.design, network.design.n_nodes
    coef = network.route_coef
    profiles, which = list(design.population_profiles), np.zeros(coef.shape, dtype=np.int64)
    which[:, :, len(design.kernels) :] = np.arange(len(profiles))
    for route, kernel in enumerate(design.kernels):
        which[:, :, route] = len(profiles) + kernel.index
        profiles += [kernel.profile(index) for index in range(kernel.index.max() + 1)]
    kernels = _tabulate(profiles)
    past = seeds.take(slice(0)) if history is None else history
    past = design.weighted(past.take(past.times >= past.times.max(initial=-np.inf) - kernels.reach))
    sizes = np.ones(len(past.times)) if past.marks is None else past.marks
    seeds = seeds.take(np.lexsort((seeds.times, seeds.sequences)))
    rows = _thin(
        seeds.times,
        seeds.nodes.astype(float),
        seeds.sequences.astype(float),
        np.column_stack([past.times, past.nodes, sizes]),
        *baseline,
        np.ascontiguousarray(coef),
        which,
        kernels,
        network.mark_law or MarkLaw.common(np.zeros(1), n_nodes),
        design.mark_effect or 0.0,
        rng,
        max_events,
    )
    marks = None if network.mark_law is None else rows[:, 3]
    return Events(rows[:, 0], rows[:, 1].astype(np.int64), rows[:, 2].astype(np.int64), marks)


def _tabulate(profiles: list[Profile]) -> _Kernels:
    decays = np.array([getattr(profile, "decay", 0.0) for profile in profiles])
    curves = []
    for profile in profiles:
        tabulated = type(profile) in (Profile, BoxProfile, ExponentialProfile)
        profile = profile if tabulated else Profile(profile.distribution)
        curves += [profile.density, profile.survival]
    knots = np.concatenate([curve.knots for curve in curves])
    return _Kernels(
        decays,
        np.cumsum([0, *(len(curve.knots) for curve in curves)]),
        knots,
        np.vstack([np.vstack([curve.polynomials, np.zeros(DEGREE + 1)]) for curve in curves]),
        max(knots.max(), -math.log(TAIL_MASS) / decays.min(where=decays > 0, initial=np.inf)),
    )


@compiled
def _read(kernels: _Kernels, table: int, lag: float) -> float:
    low, high = kernels.first[table], kernels.first[table + 1] - 1
    if not kernels.knots[low] <= lag < kernels.knots[high]:
        return 1.0 if table % 2 and lag < kernels.knots[low] else 0.0
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if kernels.knots[middle] <= lag else (low, middle)
    x, value = 2 * (lag - kernels.knots[low]) / (kernels.knots[high] - kernels.knots[low]) - 1, 0.0
    for term in kernels.polynomials[low]:
        value = value * x + term
    return max(value, 0.0)


@compiled
def _draw_lag(kernels: _Kernels, profile: int, survival: float) -> float:
    if kernels.decays[profile]:
        return -math.log(survival) / kernels.decays[profile]
    low, high = 0.0, kernels.knots[kernels.first[2 * profile + 2] - 1]
    while high - low > 1e-13 * high > 1e-300:
        middle = (low + high) / 2
        low, high = (
            (middle, high) if _read(kernels, 2 * profile + 1, middle) > survival else (low, middle)
        )
    return high


@compiled
def _thin(
    times: Floats,
    nodes: Floats,
    sequences: Floats,
    past: Floats,
    ends: Floats,
    rates: Floats,
    coef: Floats,
    which: Ints,
    kernels: _Kernels,
    marks: MarkLaw,
    mark_effect: float,
    rng: Any,
    max_events: int,
) -> Floats:
    """Return rows of time, node, sequence and mark."""
    drawn = [(0.0, 0.0, 0.0, 0.0) for _ in range(0)]
    seed = 0
    while seed < len(times) and len(drawn) <= max_events:
        sequence, span = sequences[seed], 0
        kept = [(past[n, 0], int(past[n, 1]), past[n, 2]) for n in range(len(past))]
        waiting = [(0.0, 0) for _ in range(0)]
        while seed < len(times) and sequences[seed] == sequence:
            waiting.append((times[seed], int(nodes[seed])))  # in order, and so a heap
            seed += 1
        while waiting and len(drawn) <= max_events:
            time, node = heapq.heappop(waiting)
            while ends[span] < time:
                span += 1
            rise, fall = rates[node, span], 0.0
            for back in range(len(kept) - 1, -1, -1):
                earlier, source, size = kept[back]
                if time - earlier > kernels.reach:
                    break
                for route in range(coef.shape[2]):
                    effect = coef[node, source, route] * size
                    if effect:
                        profile, lag = which[node, source, route], time - earlier
                        decay = kernels.decays[profile]
                        effect *= (
                            decay * math.exp(-decay * lag)
                            if decay
                            else _read(kernels, 2 * profile, lag)
                        )
                        rise, fall = rise + max(effect, 0.0), fall + max(-effect, 0.0)
            if rng.random() * rise < fall:
                continue
            mark = marks.values[
                marks.first[node] + int(rng.random() * (marks.stop[node] - marks.first[node]))
            ]
            size = math.exp(mark_effect * mark)
            kept.append((time, node, size))
            drawn.append((time, float(node), sequence, mark))
            for target in range(len(coef)):
                for route in range(coef.shape[2]):
                    mean = min(coef[target, node, route] * size, max_events)
                    for _ in range(rng.poisson(mean) if mean > 0 else 0):
                        lag = _draw_lag(kernels, which[target, node, route], 1 - rng.random())
                        if time + lag <= ends[-1]:
                            heapq.heappush(
                                waiting, (max(time + lag, np.nextafter(time, np.inf)), target)
                            )
    rows = np.empty((len(drawn), 4))
    for n, (time, place, sequence, mark) in enumerate(drawn):
        rows[n, 0], rows[n, 1], rows[n, 2], rows[n, 3] = time, place, sequence, mark
    return rows
