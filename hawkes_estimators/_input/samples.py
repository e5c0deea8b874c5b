"""From times that count samples to seconds."""

from typing import Any

import numpy as np
import pandas as pd

from .._support.checks import check_number
from .._support.typing import Floats
from .._support.warn import warn_of_data

_WRAPPED = -(2**30)  # samples: hours before the start, where only an overflow puts a spike
_FEWEST_CROWDED = 20  # events; fewer can lie within a few samples by chance


def check_sampling_rate(rate: Any) -> float | None:
    if rate is None:
        return None
    if hasattr(rate, "rescale"):  # as neo gives it
        try:
            rate = rate.rescale("Hz").magnitude
        except ValueError:
            raise ValueError(f"sampling_rate must be a frequency; got {rate}.") from None
    return check_number("sampling_rate", rate, above=0)


def refuse_sampling_rate() -> ValueError:
    return ValueError(
        "The times of obj carry a unit of their own, so they do not count samples. Leave out "
        "sampling_rate."
    )


def is_fractional(values: np.ndarray) -> bool:
    return values.dtype.kind == "f" and bool((values != np.rint(values)).any())


def seconds(samples: np.ndarray, rate: float) -> Floats:
    """Each is the float nearest to the true time, so equal samples stay equal."""
    largest = max(abs(float(samples.min(initial=0))), float(samples.max(initial=0)))
    if samples.dtype == np.int32 and samples.min(initial=0) < _WRAPPED:
        raise ValueError(
            f"The samples go down to {samples.min():,}, so they have overflowed their 32 bits. "
            "Save them as 64-bit integers, or add 2**32 to the negative ones."
        )
    is_narrow = samples.dtype.kind == "f" and samples.dtype.itemsize < 8
    if is_narrow and (step := np.spacing(samples.dtype.type(largest))) > 1:
        warn_of_data(
            f"The samples are {samples.dtype}, which near {largest:.6g} only resolves steps of "
            f"{step:g}. Load them as integers; converting them now does not bring the digits back."
        )
    elif np.spacing(largest / rate) > 1 / rate:
        warn_of_data(
            f"The samples reach {largest:.6g}, where seconds cannot tell one from the next. "
            "Subtract the first sample of the recording from all of them."
        )
    return np.divide(samples, rate, dtype=np.float64, casting="same_kind")


def in_seconds(events: pd.DataFrame, rate: float) -> pd.DataFrame:
    """A table in samples, with the window and the intervals that it carries, in seconds."""
    if events["time"].dtype.kind not in "iuf":
        raise refuse_sampling_rate()
    scaled = events.assign(time=seconds(events["time"].to_numpy(), rate))
    for name in {"window", "observed"} & set(events.attrs):
        scaled.attrs[name] = _divided(events.attrs[name], rate)
    return scaled


def _divided(times: Any, rate: float) -> Any:
    if isinstance(times, dict):
        return {label: _divided(own, rate) for label, own in times.items()}
    return None if times is None else (np.asarray(times, dtype=np.float64) / rate).tolist()


def warn_if_seconds(events: pd.DataFrame, rate: float) -> None:
    """A node fires at most once a sample, so fractions that lie closer have another unit."""
    if rate == 1 or events["time"].dtype.kind != "f":
        return
    if not is_fractional(times := events["time"].to_numpy()):
        return
    trains = [name for name in ("node", "trial") if name in events]
    most = events.groupby(trains, observed=True, sort=False).size().max() if trains else len(times)
    if most >= _FEWEST_CROWDED and most > (span := float(np.ptp(times))):
        warn_of_data(
            f"The times are fractions, and one node has {most:,} of them within {span:.4g} "
            "samples. If they are seconds already, pass sampling_rate=1."
        )
