"""Turn a seed's choices into a case, with each number drawn across orders of magnitude."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import optimize

from .case import CONSTANT, Case, Fitting, Marks, Network, Query, Recording, Term
from .lags import Bools, Floats, Kernel
from .options import Choices, choose, searched, stream, tags

Generator = np.random.Generator

NODES = {"1": (1, 1), "2": (2, 2), "3-4": (3, 4), "5-6": (5, 6), "50+": (50, 56)}
UNITS = {"tiny": (1e-6, 1e-2), "ordinary": (1e-2, 1e2), "huge": (1e2, 1e6)}  # the mean gap
INHIBITIONS = {
    "mild": (0.05, 0.7),
    "strong": (1, 10),
    "refractory": (1, 10),
    "rare source": (10, 50),
}
FEWEST_BACKGROUND = 8  # events expected, so that a table is seldom empty
FEWEST_STEPS = 40  # in a sequence on a grid, so that bins and holes keep some length
# Steps times nodes. With a dispersion each is drawn and scored, and the package pools none of them.
MOST_CELLS, MOST_SEARCHED_CELLS = 40_000, 2000  # a search fits many times over
DENSE_COUNTS = 10, 60  # for each node and step
MOST_DENSE_EVENTS = 6000  # expected; half of the simulator's limit, since totals vary widely


def draw_case(seed: int) -> Case:
    chosen = choose(seed)

    def rng(part: str) -> Generator:
        return stream(seed, f"numbers for {part}")

    sizes = rng("sizes")
    n_nodes = int(sizes.integers(*NODES[chosen["nodes"]], endpoint=True))
    n_events = _spread(sizes, *_range(chosen["events"]))
    n_sequences = round(_spread(sizes, *_range(chosen["sequences"])))
    gap = _spread(sizes, *UNITS[chosen["unit"]])
    length = n_events * gap / n_sequences

    marks, mark_effect = _marks(rng("marks"), chosen)
    shape = _unit_network(rng("network"), chosen, n_nodes)
    lag, growth = _time_scale(rng("lag"), chosen, shape, gap, length)
    step = 0.0
    if chosen["grid"] == "yes":
        step = min(lag * _spread(rng("grid"), 0.03, 3), length / FEWEST_STEPS)
    if chosen["dispersion"] != "none":
        n_series = n_nodes * n_sequences
        coarser, n_events = _coarser(rng("counts"), chosen, n_series, length / step, n_events)
        step *= coarser
        if growth == 1:  # the kernel spans as many steps as before
            lag = min(lag * coarser, length / 10)
    ends = _snap(length * np.r_[1.0, sizes.uniform(0.7, 1, n_sequences - 1)], step)
    terms, profile = _baseline_terms(rng("baseline"), chosen, n_nodes, ends[0], step)
    weight = marks.mean_weight(mark_effect) if marks else 1.0
    background = _background(rng("rates"), chosen, shape, n_events, growth)
    dispersion = None
    if chosen["dispersion"] != "none":
        means = _step_means(shape, background[:, 0], n_events, ends.sum() / step, lag / step)
        dispersion = _dispersion(rng("dispersion"), chosen, means)
    truth = Network(
        rates=profile * background / ends.sum(),
        kernels=[kernel.stretched(lag) for kernel in shape.kernels],
        coef=shape.coef / weight,
        terms=terms,
        pooled_decays=tuple(decay / lag for decay in shape.pooled_decays),
        pooled_coef=shape.pooled_coef / weight,
        mark_effect=mark_effect,
        step=step,
        dispersion=dispersion,
    )
    return Case(
        seed,
        tags(chosen),
        truth,
        _recording(rng("recording"), chosen, truth, ends, marks),
        _fitting(rng("fitting"), chosen, truth),
        _query(rng("query"), chosen, truth),
        chosen["change"],
    )


def _spread(rng: Generator, low: float, high: float, size: Any = None) -> Any:
    """Uniform in the logarithm."""
    return low * (high / low) ** rng.random(size)


def _range(value: str) -> tuple[float, float]:
    ends = value.split("-")
    return float(ends[0]), float(ends[-1])


def _snap(times: Any, step: float) -> Any:
    return np.round(times / step) * step if step else times


def _marks(rng: Generator, chosen: Choices) -> tuple[Marks | None, float]:
    if chosen["marks"] == "none":
        return None, 0.0
    spread = _spread(rng, 0.1, 10)
    offset = spread * (rng.uniform(2, 8) if "uncentred" in chosen["marks"] else -1)
    # Below a half, an event's weight has a finite variance.
    return Marks(offset, spread), rng.uniform(-0.2, 0.5) / spread


def _kernels(rng: Generator, name: str, n_nodes: int) -> list[Kernel]:
    """Kernels whose typical lag is near 1."""
    match name:
        case "exponential":
            return [Kernel("exponential", (1.0,))]
        case "per pair":
            decays = _spread(rng, 0.3, 10, (n_nodes, n_nodes))
            # Each gamma kernel has to be tabulated, which is slow for many pairs.
            if n_nodes <= 2 and rng.random() < 0.3:
                return [Kernel("gamma", (rng.uniform(1, 4, decays.shape), 2 * decays))]
            return [Kernel("exponential", (decays,))]
        case "gamma":
            shape = _spread(rng, 1, 30)
            return [Kernel("gamma", (shape, shape))]
        case "gamma with a pole":
            # With a lower shape, children would often tie with their parents in floating point.
            shape = rng.uniform(0.4, 0.95)
            return [Kernel("gamma", (shape, shape))]
        case "gaussian":
            return [Kernel("gaussian", (float(rng.random() < 0.85), _spread(rng, 0.02, 1)))]
        case "power law":
            tail = _spread(rng, 0.05, 3)
            return [Kernel("power law", (1 + tail, tail * _spread(rng, 0.1, 1)))]
        case "cut power law":
            values = 1 + _spread(rng, 0.02, 2), _spread(rng, 0.01, 1), _spread(rng, 3, 300)
            return [Kernel("cut power law", values)]
        case "cut flat power law":
            exponent = min(rng.uniform(0.3, 1.3), 1.0)
            return [Kernel("cut power law", (exponent, _spread(rng, 1e-3, 1), _spread(rng, 2, 20)))]
        case "histogram":
            widths = _spread(rng, 0.1, 1.5, rng.integers(2, 6))
            starts = rng.choice([0, 0, 0.5]) + np.r_[0, widths.cumsum()[:-1]]
            return [Kernel("bin", values) for values in zip(starts, widths, strict=True)]
        case "distribution":
            lognormal = Kernel("lognormal", (_spread(rng, 0.1, 2), 1.0))
            return [
                lognormal if rng.random() < 0.5 else Kernel("weibull", (_spread(rng, 0.6, 5), 1.0))
            ]
        case "finite distribution":
            uniform = Kernel("uniform", (rng.choice([0.0, 1.0]), _spread(rng, 0.1, 2)))
            return [uniform if rng.random() < 0.5 else Kernel("ramp", (rng.uniform(0.6, 3), 1.5))]
        case "list":
            names = ["exponential"] * 3 + ["gamma", "gaussian", "power law", "finite distribution"]
            factors = 1 / np.r_[1, _spread(rng, 3, 30, rng.integers(1, 3)).cumprod()]
            return [_kernels(rng, rng.choice(names), n_nodes)[0].stretched(f) for f in factors]
    raise ValueError(f"No kernel is called {name!r}.")


def _excitation(network: Network) -> Floats:
    return np.sum([coef.clip(0) for _, coef in network.routes], axis=0)


def _radius(matrix: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def _unit_network(rng: Generator, chosen: Choices, n_nodes: int) -> Network:
    """The edges and kernels, with lags near 1 and no baseline or marks yet."""
    kernels, pairs = _kernels(rng, chosen["kernel"], n_nodes), (n_nodes, n_nodes)
    if chosen["fit"] == "per-node":
        kernels = [Kernel("exponential", (np.tile(_spread(rng, 0.5, 5, (n_nodes, 1)), n_nodes),))]
    strength, last = chosen["edges"], n_nodes - 1
    linked = rng.random(pairs) < min(0.4, 1.5 / n_nodes)
    linked[last, 0] = True
    linked[last, last] |= strength in ("near-critical", "growth")  # a cycle, for a radius above 0
    sizes = _spread(rng, 0.3, 1.5, pairs)
    if strength == "weak":
        sizes = rng.uniform(0.2 if chosen["theme"] == "weak and slow" else 0.02, 0.4, pairs)
    shares = rng.dirichlet(np.full(len(kernels), 0.7), pairs)
    coef = (sizes * linked * (strength != "none"))[..., None] * shares
    decays = tuple(_spread(rng, 0.05, 0.5, rng.integers(1, 3) * (chosen["pooled"] == "yes")))
    pooled = rng.uniform(-0.05, 0.2, (n_nodes, len(decays))).clip(0) / n_nodes
    if chosen["baseline"] == "brief source":
        coef[0], pooled[0] = 0, 0
    network = Network(np.zeros((n_nodes, 1)), kernels, coef, [CONSTANT], decays, pooled)

    radius = _radius(_excitation(network))
    wanted = {"near-critical": 1 - _spread(rng, 0.02, 0.12), "growth": rng.uniform(1.05, 1.6)}.get(
        strength, min(radius, rng.uniform(0.5, 0.8))
    )
    factor = wanted / radius if radius else 1.0
    coef = coef * factor
    if chosen["inhibition"] in INHIBITIONS:
        inhibited = _inhibited_pairs(rng, chosen, n_nodes)
        depths = _spread(rng, *INHIBITIONS[chosen["inhibition"]], pairs)
        coef[inhibited] = -(depths[..., None] * shares)[inhibited]
    return replace(network, coef=coef, pooled_coef=pooled * factor)


def _inhibited_pairs(rng: Generator, chosen: Choices, n_nodes: int) -> Bools:
    inhibited = np.eye(n_nodes, dtype=bool)
    if chosen["inhibition"] != "refractory":
        inhibited = rng.random(inhibited.shape) < (0.3 if chosen["inhibition"] == "mild" else 0)
        inhibited[-1, 0] = True
    inhibited[0] &= chosen["baseline"] != "brief source"
    return inhibited


def _time_scale(
    rng: Generator, chosen: Choices, shape: Network, gap: float, length: float
) -> tuple[float, float]:
    """The typical lag, and the factor by which rates grow over a sequence."""
    if _radius(_excitation(shape)) > 1:
        growth = _spread(rng, 5, 200)
        return _growth_rate(shape) * length / np.log(growth), growth
    ranges = {"fast": (1e-3, 0.05), "medium": (0.05, 2), "slow": (2, max(2, length / gap / 10))}
    if chosen["theme"] == "weak and slow":  # hardest where the effect passes for a higher baseline
        ranges["slow"] = 5, 30
    return min(gap * _spread(rng, *ranges[chosen["lag"]]), length / 10), 1.0


def _growth_rate(network: Network) -> float:
    """The rate of discount at which the offspring have a radius of 1."""
    quantiles = np.linspace(0.0025, 0.9975, 200)[:, None, None]
    routes = [(kernel.quantile(quantiles), coef.clip(0)) for kernel, coef in network.routes]

    def excess(log_rate: float) -> float:
        rate = np.exp(log_rate)
        offspring = [coef * np.exp(-rate * lags).mean(axis=0) for lags, coef in routes]
        return _radius(np.sum(offspring, axis=0)) - 1

    # A heavy tail can make growth so slow that no recording would show it.
    slowest, fastest = np.log(1e-3), np.log(1e6)
    return float(
        np.exp(optimize.brentq(excess, slowest, fastest) if excess(slowest) > 0 else slowest)
    )


def _background(
    rng: Generator, chosen: Choices, shape: Network, n_events: float, growth: float
) -> Floats:
    """A column of each node's expected background events, which bring about `n_events` in all."""
    counts = _spread(rng, 1, 300 if chosen["rates"] == "uneven" else 2, shape.n_nodes)
    if chosen["inhibition"] == "rare source":
        counts[0] = counts[-1] * _spread(rng, 0.01, 0.1)
    counts /= counts.sum()
    offspring = _excitation(shape)
    if growth > 1:
        family = (growth - 1) / np.log(growth) / (1 - 1 / _radius(offspring))
    else:
        family = np.linalg.solve(np.eye(shape.n_nodes) - offspring, counts).sum()
    return counts[:, None] * max(n_events / family, FEWEST_BACKGROUND)


def _coarser(
    rng: Generator, chosen: Choices, n_series: int, n_steps: float, n_events: float
) -> tuple[float, float]:
    """For a model with a dispersion: the factor on the step, and the number of events."""
    dense, count = chosen["counts"] == "dense", _spread(rng, *DENSE_COUNTS)
    cells = MOST_SEARCHED_CELLS if searched(chosen) else MOST_CELLS
    kept = min(
        n_steps, max((MOST_DENSE_EVENTS / count if dense else cells) / n_series, FEWEST_STEPS)
    )
    return n_steps / kept, min(count * n_series * kept, MOST_DENSE_EVENTS) if dense else n_events


def _step_means(
    shape: Network, background: Floats, n_events: float, n_steps: float, lag_steps: float
) -> Floats:
    """Roughly, each node's mean count in a step just after an event of its strongest source.

    Among sparse counts that is far above the average, and is where a dispersion shows.
    """
    offspring, totals = _excitation(shape), background * n_events / background.sum()
    if _radius(offspring) < 1:
        totals = np.linalg.solve(np.eye(shape.n_nodes) - offspring, background)
    return totals / n_steps + offspring.max(axis=1) / max(lag_steps, 1)


def _dispersion(rng: Generator, chosen: Choices, means: Floats) -> Floats:
    excess = _spread(rng, *_range(chosen["excess"]), len(means))
    if "shared" in chosen["dispersion"]:
        return np.full(len(means), excess[0] / means.max())
    poisson = np.r_[rng.random(len(means) - 1) < 0.15, False]
    return np.where(poisson, 0.0, excess / means)


def _baseline_terms(
    rng: Generator, chosen: Choices, n_nodes: int, length: float, step: float
) -> tuple[list[Term], Floats]:
    """The terms, and rates for them that give each node a mean baseline of 1."""

    def starts(span: float, count: int) -> Floats:
        edges = rng.uniform(0.5, 1.5, count).cumsum()
        return np.unique(_snap(np.r_[0, edges[:-1]] / edges[-1] * span, step))

    def bins(period: float | None) -> Term:
        edges = starts(period or length, int(rng.integers(2, 6)))
        return Term(edges, np.eye(len(edges)), period)

    def covariate(silent_until: float) -> Term:
        edges = starts(length, int(rng.integers(20, 80)))
        values = rng.gamma(_spread(rng, 0.3, 3), _spread(rng, 1e-3, 1e3), (len(edges), 1))
        values[edges < min(silent_until, edges[-1])] = 0
        return Term(edges, values, measured=True)

    period = max(_snap(length / _spread(rng, 2, 30), step), 16 * step)
    terms = {
        "piecewise": [bins(None)],
        "periodic": [bins(period)],
        "covariate": [CONSTANT, covariate(0)],
        "late covariate": [CONSTANT, covariate(length * rng.uniform(0.6, 0.95))],
        "summed": [bins(period), covariate(0), bins(None)],
    }.get(chosen["baseline"], [CONSTANT])
    times = np.linspace(0, length, 1009)
    rates = []
    for term in terms:
        levels = _spread(rng, 0.05, 1, (n_nodes, term.values.shape[1]))
        rates.append(levels / (term.at(times) @ levels.T).mean(axis=0)[:, None])
    return terms, np.hstack(rates) / len(terms)


def _recording(
    rng: Generator, chosen: Choices, truth: Network, ends: Floats, marks: Marks | None
) -> Recording:
    length, step = ends[0], truth.step

    def intervals() -> Floats:
        n_holes = round(_spread(rng, 1, 8))
        parts = rng.uniform(0.3, 1, 2 * n_holes + 1)
        parts[1::2] *= _spread(rng, 0.05, 2)
        spans = _snap(np.r_[0, parts.cumsum()] / parts.sum() * length, step).reshape(-1, 2)
        spans[-1, 1] = length
        return spans[spans[:, 1] > spans[:, 0]]

    observed = {}
    if chosen["holes"] == "shared":
        observed = dict.fromkeys(range(truth.n_nodes), intervals())
    elif chosen["holes"] == "by node":
        observed = {int(node): intervals() for node in rng.integers(truth.n_nodes, size=2)}
    start = _snap(length * rng.uniform(0.02, 0.3), step) if chosen["window"] == "history" else 0.0
    active = None
    if chosen["baseline"] == "brief source":
        span = (ends.min() - start) * _spread(rng, 0.05, 0.4)
        first = start + (ends.min() - start - span) * rng.choice([0, rng.random(), 1])
        active = first, first + span
    return Recording(ends, start, chosen["window"] != "default", observed, marks, active)


def _fitting(rng: Generator, chosen: Choices, truth: Network) -> Fitting:
    mask = truth.coef.any(axis=2) | (rng.random(truth.coef.shape[:2]) < 0.5)
    mask[-1, 0] = True
    return Fitting(
        kernel=chosen["fit"],
        positive=chosen["inhibition"] == "none",
        known_baseline=chosen["baseline"] == "known",
        fit_mark_effect="auto" in chosen["marks"],
        mask=mask if chosen["mask"] == "yes" else None,
        penalty=_spread(rng, 0.1, 30) if chosen["penalty"] == "yes" else 0.0,
        fit_dispersion="auto" in chosen["dispersion"],
    )


def _query(rng: Generator, chosen: Choices, truth: Network) -> Query:
    position, lags = int(rng.integers(len(truth.kernels))), None
    if chosen["part"] == "lags":
        late = chosen["theme"] == "late lags"
        first = rng.uniform(0.8, 0.97) if late else max(rng.uniform(-0.5, 0.9), 0)
        quantiles = np.array([first, first + (1 - first) * rng.uniform(0.3, 0.99)])
        ends = truth.kernels[position].between(-1, 0).quantile(quantiles).clip(0)
        if step := truth.step:
            ends = np.array([np.floor(ends[0] / step), np.ceil(ends[1] / step)]) * step
        lags = float(ends[0]) if first else 0.0, float(ends[1])
    component = position if chosen["part"] == "component" else None
    level_at_fit = chosen["query"] == "polyhedron" or rng.random() < 0.7
    return Query(chosen["query"], float(chosen["level"]), level_at_fit, component, lags)
