"""One pair's effect against the lag."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
from sklearn.utils import Bunch

from .._inference.intervals import Request, bound, error_rate
from .._mle import HawkesMLE
from .._model.contrasts import band_contrasts
from .._support.typing import Duration
from ..kernels import Histogram
from ._style import BLUE, GREY, PLAIN, get_axes, legend_above

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def kernel(
    model: HawkesMLE,
    source: Hashable,
    target: Hashable,
    *,
    level: float | None = None,
    max_lag: Duration | None = None,
    ax: "Axes | None" = None,
) -> Bunch:
    """Draw the rate that one event on `source` adds to `target`, with its confidence band.

    The band is read from the target's confidence set, so it holds at all lags together. It takes
    in every kernel that the data cannot rule out.

    Parameters
    ----------
    model : HawkesMLE
        Fitted. One from :meth:`HawkesMLE.from_params` has no band.
    source, target : label
    level : float, optional
        By default the `confidence_level` of the fit.
    max_lag : float or timedelta, optional
        By default a histogram's last break, or where 2% of the slowest kernel's effect is left.
    ax : Axes, optional

    Returns
    -------
    Bunch
        ``ax``, ``legend``, and the steps ``estimate`` and ``band``: means over cells of lags.
    """
    fitted = model._checked()
    design, schema, eps = fitted.design, fitted.schema, error_rate(fitted, level)
    (j,), nodes = schema.node_codes([source], "source"), schema.node_codes([target], "target")
    laws = [each.profile(each.index[nodes[0], j]).distribution for each in design.kernels]
    reaches = [float(law.isf(np.array(0.02))) for law in laws]
    breaks = [np.asarray(k.breaks, float) for k in design.user_kernels if isinstance(k, Histogram)]
    longest = max(reaches + [each[-1] for each in breaks])
    longest = longest if max_lag is None else schema.lag_range((0, max_lag))[1]
    shortest = min(float(law.isf(np.array(0.8))) for law in laws)
    logarithmic = not breaks and longest > 300 * shortest
    smooth = (
        np.geomspace(shortest / 3, longest, 121) if logarithmic else np.linspace(0, longest, 121)
    )
    edges = np.unique(
        np.concatenate(
            [*breaks, [longest], smooth[: 121 * (len(breaks) < len(design.user_kernels))]]
        )
    )
    edges = edges[edges <= longest]

    wanted, band = band_contrasts(fitted, j, nodes[0], edges), None
    ax = get_axes(ax, (6.5, 3.8))
    ax.axhline(0, color=GREY, linewidth=0.7)
    (heights,) = wanted.estimates(fitted.theta, nodes)
    estimate = ax.stairs(heights, edges, baseline=None, color=BLUE, linewidth=1.8, label="estimate")
    if fitted.has_events:
        with model._workers() as workers:
            lower, upper, *_ = bound(
                workers, fitted, wanted, nodes, Request("concentration", eps, "row")
            )
        shown = np.abs(np.r_[lower[0], upper[0], heights])
        low, high = np.clip(
            [lower[0], upper[0]], *np.array([-1.2, 1.2]) * shown[np.isfinite(shown)].max()
        )
        label = f"{100 * (1 - eps):g}% band"
        if not np.isnan(low).any():
            band = ax.stairs(
                high, edges, baseline=low, fill=True, color=BLUE, alpha=0.25, label=label
            )
    ax.set(xlim=(edges[0], edges[-1]), xscale="log" if logarithmic else "linear")
    ax.set_xlabel(f"lag after an event on {source}", **PLAIN)
    ax.set_ylabel(f"added rate on {target}", **PLAIN)
    return Bunch(ax=ax, estimate=estimate, band=band, legend=legend_above(ax))
