"""Simulate from a model: new recordings, continuations and forecasts."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._events.grid import round_up, snap
from .._events.observed import Observed
from .._events.recording import Events
from .._features.network import Network
from .._fit.information import score, score_blocks
from .._fit.negative_binomial import rows_at
from .._optimize.quadratic import newton_step
from .._simulation.branching import simulate
from .._simulation.forecast import Period, exact_mean, simulate_counts
from .._simulation.known import make_rng
from .._support.checks import check_count, check_number, check_quantiles
from .._support.typing import Floats
from .._support.warn import warn_of_model
from .history import place, single_history
from .state import Fitted

_N_DRAWS = 100  # of the parameters


class ScoreNoise(NamedTuple):
    """Of one node, at its estimate."""

    score: Floats
    root: Floats  # `root.T @ root` is the score's covariance


def sample(
    fitted: Fitted,
    X: Any,
    sequence: Any,
    start_time: Any,
    end_time: Any,
    rng: np.random.Generator,
    limit: int,
) -> Any:
    history, label = None, 0 if sequence is None else sequence
    if X is not None:
        history, period = history_before(fitted, X, sequence, start_time)
        start = period.start
        if sequence is None and (labels := place(fitted, X).table.sequence_labels) is not None:
            label = labels[0]
    else:
        start = (
            fitted.default_start()
            if start_time is None
            else fitted.instant(start_time, "start_time")
        )
    end = fitted.instant(end_time, "end_time")
    if not end > start:
        raise ValueError(
            f"end_time must come after start_time, {fitted.schema.clock.show(start)}; got "
            f"{end_time!r}."
        )
    events, step = (
        simulate(fitted.network, start, end, 1, rng, limit, history),
        fitted.recording.step,
    )
    times, nodes, _, marks = events.take(np.argsort(events.times))
    return fitted.schema.to_user_table(snap(times - step, step), nodes, label, marks)


def forecast(
    fitted: Fitted,
    history: Events,
    period: Period,
    horizon: Any,
    quantiles: Any,
    noises: Iterable[ScoreNoise] | None,
    n_simulations: Any,
    random_state: Any,
    max_events: Any,
) -> pd.DataFrame:
    """With each node's `noises`, the parameters are drawn too."""
    levels, rng = check_quantiles(quantiles), make_rng(random_state)
    n_simulations = check_count("n_simulations", n_simulations)
    limit = check_count("max_events", max_events)
    length = check_number("horizon", fitted.schema.duration(horizon, "horizon"), above=0)
    period = period._replace(
        end=float(round_up(np.array(period.start + length), fitted.recording.step))
    )
    networks = [fitted.network]
    if noises is not None:
        networks = _draw_networks(fitted, noises, min(_N_DRAWS, n_simulations), rng)
    shares = map(len, np.array_split(np.arange(n_simulations), len(networks)))
    counts = np.vstack(
        [
            simulate_counts(each, history, period, n, rng, limit)
            for each, n in zip(networks, shares, strict=True)
        ]
    )
    mean = exact_mean(fitted.network, history, period) if noises is None else None
    columns = {k: np.quantile(counts, q, 0, method="inverted_cdf") for k, q in levels.items()}
    return pd.DataFrame(
        {"mean": counts.mean(axis=0) if mean is None else mean, **columns},
        pd.Index(fitted.schema.nodes, name="node"),
    )


def history_before(fitted: Fitted, X: Any, sequence: Any, start_time: Any) -> tuple[Events, Period]:
    history, known = single_history(fitted, X, sequence)
    start = known if start_time is None else fitted.instant(start_time, "start_time")
    # Nothing was seen after the fitted window, whereas a table is complete up to the start.
    known = min(known, start) if X is None and fitted.has_events else start
    if X is None and fitted.recording.observed is not None:
        known = _last_observed(fitted, fitted.recording.observed, known)
    return history.take(history.times <= start), Period(known, start, start)


def _last_observed(fitted: Fitted, observed: Observed, known: float) -> float:
    """A hole that lasts up to the start, as when a report is late, is simulated like any gap."""
    ends = [each[each[:, 0] < known, 1].max(initial=-np.inf) for each in observed.intervals]
    by_node = np.minimum(ends, known)[observed.group_of]
    if np.isinf(last := float(by_node.max())):
        return known
    late = (by_node < last) & fitted.network.offspring.any(axis=0)
    if fitted.recording.step and late.any():
        warn_of_model(
            f"Node(s) {fitted.schema.name_nodes(late)} were not observed in the last step before "
            "the forecast, and count as silent there, so it may be too low. Pass X with your best "
            "guess of those counts."
        )
    return last


def score_noises(fitted: Fitted) -> Iterator[ScoreNoise]:
    fitted.require_events("uncertainty")
    design = fitted.design
    thetas = {node: row[design.free_columns(node)] for node, row in enumerate(fitted.theta)}
    for node, row in enumerate(rows_at(design, fitted.recording, thetas)):
        scores = np.vstack([np.zeros((0, len(row.columns))), *score_blocks(row, thetas[node])])
        yield ScoreNoise(score(row, thetas[node]), np.asarray(np.linalg.qr(scores, mode="r")))


def _draw_networks(
    fitted: Fitted, noises: Iterable[ScoreNoise], count: int, rng: np.random.Generator
) -> list[Network]:
    """Add the score's own noise to it, and take the Newton step that respects the signs.

    With ample data that is the asymptotic normal law, and a parameter with no information stays
    put.
    """
    design, drawn = fitted.design, np.zeros((count, *fitted.theta.shape))
    for node, (slope, root) in enumerate(noises):
        columns, nonnegative = design.free_columns(node), design.nonnegative(node)
        theta = fitted.theta[node, columns]
        slope = np.where(nonnegative & (theta == 0), slope, 0.0).clip(max=0)
        curvature, floor = root.T @ root, np.where(nonnegative, -theta, -np.inf)
        steps = np.empty((count, len(theta)))
        for noise, step in zip(rng.normal(size=(count, len(root))) @ root, steps, strict=True):
            newton_step(curvature, slope + noise, floor, step)
        drawn[:, node, columns] = theta + steps
    return [replace(fitted.network, theta=each) for each in drawn]
