"""Values as a user would type them, so that a remedy can be pasted as it stands."""

import math

import numpy as np
import pandas as pd

from .._model.state import Fitted
from ..kernels import Exponential

_WINDOW_SLACK = 1e-4  # of its length: what rounding may add to a window, far below any rate's error


def rounded(value: float, digits: int = 2) -> str:
    return f"{float(f'{value:.{digits}g}'):.15g}"


def rounded_up(value: float, digits: int = 2) -> str:
    unit = 10.0 ** (math.floor(math.log10(value)) + 1 - digits)
    return rounded(math.ceil(value / unit) * unit, digits + 1)


def end_time(fitted: Fitted, time: float) -> str:
    """An end of the window that holds the internal `time`, and hardly more."""
    clock, step = fitted.schema.clock, fitted.recording.step
    slack = _WINDOW_SLACK * (time - np.nanmin(fitted.windows.start))
    # On a grid any time within the last step moves up to its end.
    first, last = (time - step / 2, time) if step else (time, time + slack)
    low, high = pd.Index(clock.restore(np.array([first, last]))).tolist()
    if isinstance(high, int):  # too large for a float to hold
        return str(high)
    if isinstance(low, pd.Timestamp | pd.Timedelta):
        whole = (low.tz_convert("UTC") if getattr(low, "tz", None) else low).ceil("s")
        text = repr(str(whole if whole <= high else high))
        return f"pandas.Timedelta({text})" if isinstance(low, pd.Timedelta) else text
    roundest = (round(high - 10.0**-digits / 2, digits) for digits in range(-18, 17))
    found = next((each for each in roundest if low < each <= high), high)
    return repr(found + 0).removesuffix(".0")  # adding 0 drops the sign of -0.0


def is_one_exponential(fitted: Fitted) -> bool:
    """Whether `decay` alone can give the kernel."""
    kernel, *others = fitted.design.user_kernels
    return isinstance(kernel, Exponential) and not others
