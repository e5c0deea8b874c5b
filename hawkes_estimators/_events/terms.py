"""Put the user's baseline terms on the internal clock."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .._baseline import CovariateBaseline, PiecewiseBaseline, _Term
from .._input import Schema
from .._support.checks import check_count, check_numbers
from .bins import Bins, Timeline
from .grid import round_up, rounding_of


def has_terms(baseline: Any) -> bool:
    items = baseline if isinstance(baseline, list | tuple) else [baseline]
    return any(isinstance(item, _Term) for item in items)


def read_timeline(terms: Any, schema: Schema, start: float, end: float, step: float) -> Timeline:
    """For a window from `start` to `end`; either is infinite if it is not known."""
    if terms is None:
        return Timeline(step=step)
    resolved = []
    for term in terms if isinstance(terms, list | tuple) else [terms]:
        if isinstance(term, PiecewiseBaseline):
            resolved.append(_bins(term, schema, start, end, step))
        elif isinstance(term, CovariateBaseline):
            resolved.append(_covariates(term.frame, schema, start, step))
        else:
            raise ValueError(
                f"A baseline's terms must be PiecewiseBaseline or CovariateBaseline; got {term!r}."
            )
    return Timeline(tuple(resolved) or (Bins(),), step)


def _bins(
    baseline: PiecewiseBaseline, schema: Schema, start: float, end: float, step: float
) -> Bins:
    period = None
    if baseline.period is not None:
        period = schema.duration(baseline.period, "period")
        if not period > 0:
            raise ValueError(f"period must be positive; got {baseline.period!r}.")
        start, end = 0.0, period
    if isinstance(baseline.breaks, Integral):
        if check_count("breaks", baseline.breaks) == 1:
            return Bins()
        if np.isinf(end):
            raise ValueError("With no window to divide, give the times of the breaks, or a period.")
        breaks = np.linspace(start, end, int(baseline.breaks) + 1)
    elif np.ndim(baseline.breaks) != 1:
        raise ValueError(
            f"breaks must be a number of bins or a list of times; got {baseline.breaks!r}."
        )
    elif period is None:
        breaks = schema.to_internal(baseline.breaks, "breaks")
    else:
        breaks = np.array([schema.duration(offset, "breaks") for offset in baseline.breaks])
        if ((breaks < 0) | (breaks > period)).any():
            raise ValueError(f"With a period, breaks must lie between 0 and {baseline.period!r}.")
    if (np.diff(breaks) <= 0).any():
        raise ValueError("breaks must be strictly increasing.")
    listed = not isinstance(baseline.breaks, Integral)
    # The window is on the grid, so a break at one of its ends must go there too.
    places = round_up(breaks, step) if listed and period is None else breaks
    noise = _noise(schema, start, end) if period is None else rounding_of(period)
    interior = breaks[(places > start + noise) & (places < end - noise)]
    return Bins(interior) if period is None else Bins(interior, period, schema.phase(period))


def _covariates(frame: Any, schema: Schema, start: float, step: float) -> Bins:
    if not isinstance(frame, pd.DataFrame | pd.Series) or frame.empty:
        raise ValueError("CovariateBaseline needs a pandas data frame, with times as its index.")
    columns = [
        check_numbers(f"The covariate {name!r}", _numbers(column))
        for name, column in pd.DataFrame(frame).items()
    ]
    times = schema.to_internal(frame.index, "The index of the covariates")
    order = np.argsort(times, kind="stable")
    if (repeated := np.diff(times[order]) == 0).any():
        time = schema.clock.show(times[order][np.argmax(repeated)])
        raise ValueError(f"The covariates have two rows at {time}.")
    if schema.roles is not None and round_up(times.min(), step) > start + _noise(schema, start):
        raise ValueError(
            f"The covariates begin at {schema.clock.show(times.min())}, after the window does at "
            f"{schema.clock.show(start)}. Index them by time, and add a row or move start_time."
        )
    return Bins(times[order][1:], values=np.column_stack(columns)[order])


def _noise(schema: Schema, *times: float) -> float:
    """How far apart two of the user's times may be, and still be meant as one."""
    largest = max((abs(time) for time in times if np.isfinite(time)), default=0.0)
    return rounding_of(largest + abs(schema.clock.since_zero(1.0)))


def _numbers(column: pd.Series) -> np.ndarray:
    return (
        column.to_numpy(float, na_value=np.nan)
        if column.dtype.kind in "biuf"
        else column.to_numpy()
    )
