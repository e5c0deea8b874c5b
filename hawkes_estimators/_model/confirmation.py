"""Put a fitted model's edges to the jitter test, at lags taken from its kernels."""

from functools import partial
from typing import Any

import numpy as np
from scipy import special

from .._events.recording import Recording
from .._features.network import Network
from .._jitter.axis import Axis, Frame
from .._jitter.cautions import Caution, cautions_of
from .._jitter.conditional import correlogram_of
from .._jitter.excess import Excess, Link, excess
from .._jitter.pairs import Target, scan
from .._lags.profiles import Profile
from .._parallel.workers import Workers
from .._support.checks import check_number
from .._support.typing import Bools, Floats, Ints
from .state import Fitted

# Widths of bins, in the longest lag of the kernel's core. Wide ones have the more power, and narrow
# ones let less confounding through.
WIDE, NARROW = 10.0, 4.0
# Of the predicted excess: midway between a true effect, which keeps all, and a confounded one.
_LEAST_SHARE = 0.5
_ARTEFACTS = 5.0  # times the core's longest lag, since a kernel may have shrunk onto an artefact


def frame_of(fitted: Fitted) -> Frame:
    longest = WIDE * max(profile.core[1] for profile in fitted.design.edge_profiles)
    origin = fitted.schema.clock.since_zero(longest)
    return Frame.of(fitted.recording, fitted.windows, origin, longest)


def read_width(fitted: Fitted, confirm: Any) -> float | None:
    """None for `True`, which takes the width from the kernel."""
    if isinstance(confirm, bool | np.bool_):
        return None
    width = check_number("confirm", fitted.schema.duration(confirm, "confirm"), above=0)
    if width <= (span := min(np.ptp(p.core) for p in fitted.design.edge_profiles)):
        frame = frame_of(fitted)
        raise ValueError(
            f"confirm must be True, or a width of bins above {span:.3g}, the span of the kernel's "
            f"main lags; got {confirm!r}. Use confirm=True, or a width such as "
            f"confirm={max(frame.longest, WIDE * (frame.step or 0.0)):.3g}."
        )
    return width


def jitter_p_values(
    workers: Workers,
    fitted: Fitted,
    nodes: Ints,
    signs: Ints,
    suspect: Bools,
    width: float | None,
    alpha: float,
) -> tuple[Floats, list[Caution]]:
    """(len(nodes), D) raw p-values of effects with these signs, sharp where below `alpha`; and
    what the recording may have done to those pairs.

    A `suspect` edge must also show in narrow bins, at clearly over half its fitted size.
    """
    task = partial(_test_targets, fitted.network, frame_of(fitted), width, alpha)
    jobs = workers.split(list(zip(nodes.tolist(), signs, suspect, strict=True)))
    rows = workers.map(task, jobs, "jitter test")
    return np.array([row[0] for row in rows]), [each for row in rows for each in row[1]]


def narrow_excess(axis: Axis, network: Network, source: int, target: int) -> Excess:
    """An edge's excess in narrow bins, signed so that the prediction is positive.

    The lags are those of the kernel whose effect is easiest to detect. The prediction counts every
    kernel, in both directions.
    """
    kernels, coef = network.design.kernels, network.kernel_coef
    links = [
        Link(coef[i, j, m] * network.mean_weights[j], kernel.profile(kernel.index[i, j]), reverse)
        for m, kernel in enumerate(kernels)
        for i, j, reverse in [(target, source, False), (source, target, True)]
    ]
    clearest = max(links[::2], key=lambda link: link.coef**2 * link.profile.energy)
    lags = _window(axis.frame, clearest.profile)
    result = excess(axis, source, target, lags, NARROW * lags[1] * axis.frame.unit, links)
    if coef[target, source].sum() < 0:
        # Clipping hides an unknown part of an inhibition, so only its sign is predicted.
        return Excess(
            -result.seen, min(-result.predicted, np.sqrt(result.variance)), result.variance
        )
    sign = np.sign(result.predicted)
    return Excess(sign * result.seen, sign * result.predicted, result.variance)


def _window(frame: Frame, profile: Profile) -> Floats:
    start, end = frame.lags(profile.core)
    return np.array([start, end if frame.step is None else max(end, start + 1)])


def _test_targets(
    network: Network,
    frame: Frame,
    width: float | None,
    alpha: float,
    recording: Recording,
    targets: list[tuple[int, Ints, Bools]],
) -> list[tuple[Floats, list[Caution]]]:
    axis, kernels, rows = Axis.shared(recording, frame), network.design.kernels, []
    for target, signs, suspect in targets:
        p_values, cautions = np.ones(recording.n_nodes), []
        for profile, sources in (group for kernel in kernels for group in kernel.groups(target)):
            lags = _window(frame, profile)
            tested = Target.of(axis, target, width or WIDE * lags[1] * frame.unit, lags[None])
            wanted = np.isin(np.arange(recording.n_nodes), np.arange(recording.n_nodes)[sources])
            own = scan(tested, lags[None], alpha, signs, wanted).p_values[sources, 0]
            p_values[sources] = np.minimum(p_values[sources], len(kernels) * own)
            for source in np.flatnonzero(wanted)[own < alpha].tolist():
                if source != target:
                    pair = correlogram_of(tested, source, lags[None])
                    cautions += cautions_of(tested, source, pair, lags, _ARTEFACTS * lags[1])
        for source in np.flatnonzero(suspect & (p_values < alpha)).tolist():
            seen, predicted, variance = narrow_excess(axis, network, source, target)
            margin = seen - _LEAST_SHARE * predicted
            p_values[source] = max(p_values[source], special.ndtr(-margin / np.sqrt(variance)))
        rows.append((p_values, cautions))
    return rows
