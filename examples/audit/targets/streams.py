"""`OnlineHawkes`: its level over many looks, its width, and its changes."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy import stats

from hawkes_estimators import HawkesMLE, OnlineHawkes

from ..lags import Floats
from .figures import RATIO, SHARE, Figure, ratio_up_to, share_from, share_up_to
from .processes import MEDIUM, SMALL, Known, Stream
from .runs import Runs, Scores

N_LOOKS = 100
# The process, and the runs that give it 1,000 rows.
WATCHED = {"`small`": (SMALL, 334), "`medium`": (MEDIUM, 100)}
LENGTHS = (200, 2000, 20_000)  # in events a node
# The process, the new edge's source, target and strength, and the events a node before it.
NEW_EDGES = {
    "0.3 on `small`": (SMALL, 1, 0, 0.3, 20_000),
    "0.5 on `small`": (SMALL, 0, 2, 0.5, 5000),
    "0.25 on `medium`": (MEDIUM, 1, 0, 0.25, 20_000),
}
EARLY_EDGES = {"0.3 on `small`": (SMALL, 1, 0, 0.3, 2000)}
_AFTER = 4000  # events a node, with the new edge


def _time_for(process: Stream, events_a_node: float) -> float:
    rates = np.linalg.solve(np.eye(len(process.coef)) - process.coef, process.network.rates)
    return float(events_a_node / rates.mean())


def _new_stream(process: Stream) -> OnlineHawkes:
    return OnlineHawkes(process.decay, nodes=range(len(process.coef))).fit([], start_time=0)


def _looks(process: Stream, X: Floats, times: Floats) -> Iterator[tuple[float, OnlineHawkes]]:
    stream, batches = _new_stream(process), np.split(X, X[:, 0].searchsorted(times))
    for time, batch in zip(times, batches, strict=False):
        yield time, stream.partial_fit(batch, end_time=time)


def coverage(runs: Runs) -> Iterator[Figure]:
    for name, (process, n_runs) in WATCHED.items():
        found = runs.repeat(f"looks at {name}", n_runs, _watch, process)
        what = f"Stream of {name}: rows that hold at all of {N_LOOKS} looks"
        yield Figure(what, share_from(0.95), found.always.mean(), len(found))
        what = f"Stream of {name}: rows that hold on stopping at their first significant edge"
        yield Figure(what, share_from(0.95), found.stopped.mean(), len(found))


def _watch(rng: Generator, process: Stream) -> Scores:
    """Looks are at even ratios of time, which gives chance more tries than even steps do."""
    X, truth = Known(process.network).draw(rng, process.end), process.coef
    times = np.geomspace(process.end / 200, process.end, N_LOOKS)
    bounds = np.array([each.confidence_intervals() for _, each in _looks(process, X, times)])
    held = np.asarray(((bounds[..., 0] <= truth) & (truth <= bounds[..., 1])).all(axis=2))
    stops = bounds[..., 0].max(axis=2) > 0
    stops[-1] = True
    stopped = held[stops.argmax(axis=0), np.arange(len(truth))]
    return {"always": held.all(axis=0).mean(), "stopped": stopped.mean()}


def widths(runs: Runs) -> Iterator[Figure]:
    for name, (process, _) in WATCHED.items():
        found = runs.repeat(f"widths on {name}", 20, _beside_a_fit, process)
        for length in LENGTHS:
            what, ratios = f"Stream of {name}, {length:,} events a node: ", found[f"width {length}"]
            worst, width = f"worst run {ratios.max():{RATIO}}", what + "width over asymptotic"
            yield Figure(width, ratio_up_to(2.1), ratios.mean(), len(found), RATIO, worst)
            gaps = found[f"gap {length}"]
            gap = what + "median distance from the fit, in standard errors"
            worst = f"worst entry {found[f'largest {length}'].max():{RATIO}}"
            yield Figure(gap, ratio_up_to(0.5), gaps.mean(), len(found), RATIO, worst)


def _beside_a_fit(rng: Generator, process: Stream) -> Scores:
    times, scores = np.array([_time_for(process, length) for length in LENGTHS]), {}
    X = Known(process.network).draw(rng, times[-1])
    for length, (time, stream) in zip(LENGTHS, _looks(process, X, times), strict=True):
        model = HawkesMLE(process.decay).fit(X[X[:, 0] < time], start_time=0, end_time=time)
        ratios = np.diff(stream.confidence_intervals()) / np.diff(
            model.confidence_intervals("asymptotic")
        )
        upper = model.confidence_intervals("asymptotic", simultaneous="none")[..., 1]
        gaps = np.abs(stream.coef_ - model.coef_) * stats.norm.isf(0.025) / (upper - model.coef_)
        scores[f"width {length}"] = float(np.median(ratios))
        scores[f"gap {length}"], scores[f"largest {length}"] = float(np.median(gaps)), gaps.max()
    return scores


def false_alarms(runs: Runs) -> Iterator[Figure]:
    for name, (process, _) in WATCHED.items():
        found = runs.repeat(f"steady {name}", 200, _steady, process)
        what = (
            f"Stream of {name} with no change, {LENGTHS[1]:,} events a node: runs that report one"
        )
        beside = f"a rejected node {found.rejected.mean():{SHARE}}"
        yield Figure(what, share_up_to(0.05), found.changed.mean(), len(found), beside=beside)


def _steady(rng: Generator, process: Stream) -> Scores:
    end = _time_for(process, LENGTHS[1])
    stream = _new_stream(process).partial_fit(Known(process.network).draw(rng, end), end_time=end)
    rejected = stream.diagnose().confidence_set.eq("rejected").any()
    return {"changed": len(stream.changes()) > 0, "rejected": rejected}


def delays(runs: Runs) -> Iterator[Figure]:
    for cases, target in ((NEW_EDGES, ratio_up_to(3)), (EARLY_EDGES, None)):
        for name, case in cases.items():
            name = f"{name} after {case[-1]:,} events a node"
            found = runs.repeat(f"a late edge of {name}", 40, _late_edge, *case)
            what = f"A new edge of {name}: median delay over a new stream's"
            ratios = found.late / found.fresh.median()
            beside = f"{(ratios <= 3).mean():.0%} within 3; {found.held.mean():.0%} hold at the end"
            yield Figure(what, target, ratios.median(), len(found), RATIO, beside)


def _late_edge(
    rng: Generator, process: Stream, source: int, target: int, strength: float, length: int
) -> Scores:
    """The second part starts with no history, which costs it a decay time's worth of events."""
    coef = process.network.coef.copy()
    coef[target, source] = strength
    when, duration = _time_for(process, length), _time_for(process, _AFTER)
    before = Known(process.network).draw(rng, when)
    after = Known(replace(process.network, coef=coef)).draw(rng, duration)
    stream = _new_stream(process).partial_fit(np.vstack([before, after + np.array([when, 0])]))
    found = stream.changes().query("source == @source and target == @target and direction == 'up'")
    lower, upper = stream.confidence_intervals(targets=[target])[0].T
    looks = _looks(process, after, np.geomspace(duration / 100, duration, N_LOOKS))
    fresh = (time for time, each in looks if each.edges(targets=[target]).significant[source])
    return {
        "late": min(found.time[found.time > when] - when, default=np.inf),
        "fresh": next(fresh, np.inf),
        "held": ((lower <= coef[target, :, 0]) & (coef[target, :, 0] <= upper)).all(),
    }
