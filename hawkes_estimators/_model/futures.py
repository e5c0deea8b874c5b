"""Simulate from a model: new recordings, continuations and forecasts."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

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
from .._support.checks import check_number, check_quantiles
from .._support.typing import Floats
from .._support.warn import warn_of_model
from .history import place, single_history
from .state import Fitted

_N_DRAWS = 100  # of the parameters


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
        history, period = _history(fitted, X, sequence, start_time)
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
    X: Any,
    sequence: Any,
    start_time: Any,
    horizon: Any,
    quantiles: Any,
    uncertainty: bool,
    n_simulations: int,
    rng: np.random.Generator,
    limit: int,
) -> pd.DataFrame:
    levels = check_quantiles(quantiles)
    history, period = _history(fitted, X, sequence, start_time)
    length = check_number("horizon", fitted.schema.duration(horizon, "horizon"), above=0)
    period = period._replace(
        end=float(round_up(np.array(period.start + length), fitted.recording.step))
    )
    networks = (
        _draw_networks(fitted, min(_N_DRAWS, n_simulations), rng)
        if uncertainty
        else [fitted.network]
    )
    shares = map(len, np.array_split(np.arange(n_simulations), len(networks)))
    counts = np.vstack(
        [
            simulate_counts(each, history, period, n, rng, limit)
            for each, n in zip(networks, shares, strict=True)
        ]
    )
    mean = None if uncertainty else exact_mean(fitted.network, history, period)
    columns = {k: np.quantile(counts, q, 0, method="inverted_cdf") for k, q in levels.items()}
    return pd.DataFrame(
        {"mean": counts.mean(axis=0) if mean is None else mean, **columns},
        pd.Index(fitted.schema.nodes, name="node"),
    )


def _history(fitted: Fitted, X: Any, sequence: Any, start_time: Any) -> tuple[Events, Period]:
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


def _draw_networks(fitted: Fitted, count: int, rng: np.random.Generator) -> list[Network]:
    fitted.require_events("uncertainty")
    theta = np.zeros((count, *fitted.theta.shape))
    for node, (columns, draws) in enumerate(_draw_rows(fitted, count, rng)):
        theta[:, node, columns] = draws
    return [replace(fitted.network, theta=each) for each in theta]


def _draw_rows(
    fitted: Fitted, count: int, rng: np.random.Generator
) -> Iterator[tuple[Any, Floats]]:
    """Add the score's own noise to it, and take the Newton step that respects the signs.

    With ample data that is the asymptotic normal law, and a parameter with no information stays
    put.
    """
    design = fitted.design
    thetas = {node: row[design.free_columns(node)] for node, row in enumerate(fitted.theta)}
    for node, row in enumerate(rows_at(design, fitted.recording, thetas)):
        theta, nonnegative = thetas[node], design.nonnegative(node)
        scores = np.vstack([np.zeros((0, len(theta))), *score_blocks(row, theta)])
        root = np.asarray(np.linalg.qr(scores, mode="r"))
        slope = np.where(nonnegative & (theta == 0), score(row, theta), 0.0).clip(max=0)
        curvature, floor, steps = (
            root.T @ root,
            np.where(nonnegative, -theta, -np.inf),
            np.empty((count, len(theta))),
        )
        for noise, step in zip(rng.normal(size=(count, len(root))) @ root, steps, strict=True):
            newton_step(curvature, slope + noise, floor, step)
        yield row.columns, theta + steps
