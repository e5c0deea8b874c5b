"""The estimator for streams: a thin front, as `HawkesMLE` is."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from ._baseline import PiecewiseBaseline
from ._inference.intervals import Request, error_rate
from ._model import futures
from ._model.contrasts import edge_contrasts
from ._model.state import Fitted
from ._polyhedron import Polyhedron
from ._simulation.known import MAX_EVENTS
from ._stream import ahead
from ._stream.look import Look, StreamPolyhedra
from ._stream.notices import warn_of_news
from ._stream.state import from_state, to_state
from ._stream.stream import Stream, take
from ._support.checks import check_flag
from ._support.storage import freeze_estimator, thaw_estimator
from ._support.typing import Duration, EventTable, Floats, Labels, Seed, Time, Times

_COLUMN_RESULTS = ("n_features_in_", "feature_names_in_")


class OnlineHawkes(BaseEstimator):
    """A Hawkes network that learns from a stream, with intervals that hold however often you look.

    It takes events in batches of any size, and keeps sums in their place, so its memory does not
    grow. The confidence level holds at all moments together: you may look after every batch, and
    stop when you like what you see. It also reports when an edge or a baseline has changed.

    Parameters
    ----------
    decay : float or list of float
        The rate of the exponential kernel, per unit of time, or per second for datetimes. With a
        list, each edge is a sum of exponentials. Choose it before the stream begins.
    nodes : array-like, optional
        All nodes, in the order of the results. By default those of the first batch.
    mask : array-like of bool, shape (D, D), optional
        True where an edge from the column's node to the row's is allowed.
    baseline : PiecewiseBaseline, optional
        Rates that repeat with a period. By default each node has one constant rate.
    confidence_level : float, default 0.95
        Of the intervals. The chance that :meth:`changes` ever reports a false one is at most one
        minus this.
    time_col, node_col : str or int, optional
        As in :class:`HawkesMLE`.

    Attributes
    ----------
    n_features_in_ : int
        The number of columns of the batches.
    feature_names_in_ : ndarray
        Their names, if they have any.

    Examples
    --------
    >>> stream = OnlineHawkes(decay=5.0, nodes=["api", "db"])
    >>> stream = stream.partial_fit([(0.4, "api"), (0.5, "db")], start_time=0, end_time=1)
    >>> stream = stream.partial_fit([], end_time=2)
    >>> stream.edges().significant.tolist()
    [False, False, False, False]
    """

    def __init__(
        self,
        decay: ArrayLike,
        *,
        nodes: ArrayLike | None = None,
        mask: ArrayLike | None = None,
        baseline: PiecewiseBaseline | None = None,
        confidence_level: float = 0.95,
        time_col: str | int | None = None,
        node_col: str | int | None = None,
    ) -> None:
        self.decay = decay
        self.nodes = nodes
        self.mask = mask
        self.baseline = baseline
        self.confidence_level = confidence_level
        self.time_col = time_col
        self.node_col = node_col

    def fit(
        self,
        X: EventTable,
        y: object = None,
        *,
        start_time: Time | None = None,
        end_time: Time | None = None,
    ) -> Self:
        """Start a new stream with these events.

        Parameters
        ----------
        X, y, start_time, end_time
            As in :meth:`partial_fit`.

        Returns
        -------
        self
        """
        return self._take(None, X, y, start_time, end_time, whole=True)

    def partial_fit(
        self,
        X: EventTable,
        y: object = None,
        *,
        start_time: Time | None = None,
        end_time: Time | None = None,
    ) -> Self:
        """Take the next events. A batch that is refused leaves the stream as it was.

        Parameters
        ----------
        X : array-like or DataFrame
            One row an event, in any order; it may be empty. None may lie before the end of the
            last batch, but some may lie on it.
        y : ignored
        start_time : float or datetime, optional
            When observation began or resumed. One past the end of the last batch leaves a hole.
            By default the batch follows the last, and the first starts at its first event.
            Events before it are history only.
        end_time : float or datetime, optional
            The time up to which the batch is complete; by default its last event. Give it, so
            that silence counts too.

        Returns
        -------
        self
        """
        stream = self._look.stream if hasattr(self, "_look") else None
        return self._take(stream, X, y, start_time, end_time)

    @property
    def nodes_(self) -> np.ndarray:
        """The nodes, in the order of every result."""
        return self._latest().stream.schema.nodes.copy()

    @property
    def coef_(self) -> Floats:
        """(D, D): the events that one event on the column's node adds to the row's."""
        return self.kernel_coef_.sum(axis=2)

    @property
    def kernel_coef_(self) -> Floats:
        """(D, D, decays): ``coef_`` by decay."""
        return self._checked().network.kernel_coef.copy()

    @property
    def intercept_(self) -> Floats:
        """(D,), or (D, bins) with a periodic baseline: the baseline rates."""
        baseline = self._checked().network.baseline.copy()
        return baseline[:, 0] if baseline.shape[1] == 1 else baseline

    @property
    def confidence_polyhedron_(self) -> Sequence[Polyhedron]:
        """Each node's confidence set, as of the last batch."""
        return StreamPolyhedra(self._latest())

    def confidence_intervals(
        self,
        method: str = "concentration",
        *,
        level: float | None = None,
        simultaneous: str = "row",
        component: int | None = None,
        targets: Labels | None = None,
        lags: tuple[Duration, Duration] | None = None,
    ) -> Floats:
        """Return an interval for each edge. They hold at all moments together.

        A target's intervals are for the time since its last change.

        Parameters
        ----------
        method : {"concentration"}
            No other method holds under repeated looks.
        level, simultaneous, component, targets, lags
            As in :meth:`HawkesMLE.confidence_intervals`.

        Returns
        -------
        ndarray of shape (targets, D, 2)
            The lower and upper bounds of ``coef_``.
        """
        fitted = self._checked()
        wanted = edge_contrasts(fitted, component, lags)
        request = Request(method, error_rate(fitted, level), simultaneous)
        bounds = self._look.bounds(wanted, fitted.schema.node_codes(targets, "targets"), request)
        return np.stack(list(bounds[:2]), axis=-1)

    def edges(
        self,
        method: str = "concentration",
        *,
        level: float | None = None,
        correction: str = "fwer",
        component: int | None = None,
        targets: Labels | None = None,
        lags: tuple[Duration, Duration] | None = None,
    ) -> pd.DataFrame:
        """Return a table of all edges, with tests that hold whenever you stop.

        By default the chance of ever calling any absent edge significant is at most one minus the
        level.

        Parameters
        ----------
        method : {"concentration"}
            No other method holds under repeated looks.
        level, correction, component, targets, lags
            As in :meth:`HawkesMLE.edges`.

        Returns
        -------
        DataFrame
            ``source``, ``target``, ``coef``, ``lower``, ``upper``, ``p_value``, ``significant``.
        """
        fitted = self._checked()
        nodes, eps = fitted.schema.node_codes(targets, "targets"), error_rate(fitted, level)
        wanted = edge_contrasts(fitted, component, lags)
        return self._look.edge_table(wanted, nodes, Request(method, eps, ""), correction)

    def changes(self) -> pd.DataFrame:
        """Return the changes that have been found so far.

        If nothing changes, the chance that this table ever has a row is at most one minus
        ``confidence_level``, for all nodes together. After a change the target's estimates and
        intervals start again.

        Returns
        -------
        DataFrame
            ``time``, at which the change was found; ``source``, or None for the baseline;
            ``target``; and ``direction``, "up" or "down". That the target changed is what the
            bound covers. The source and the direction are the likeliest ones, and later events
            may correct them.
        """
        return self._latest().change_table()

    def diagnose(self) -> pd.DataFrame:
        """Say what each node's intervals rest on, and whether they can be trusted.

        Returns
        -------
        DataFrame
            ``node``; ``since``, its last change or the stream's start; ``n_events`` since then;
            ``confidence_set``, "fits", "strained" or "rejected"; and ``dispersion``, the variance
            of its counts over what the model allows. Above 2 the set is strained, and widened.
        """
        return self._latest().diagnosis_table()

    def intensity(self, times: Times, X: EventTable | None = None) -> Floats:
        """Return each node's rate just before these times.

        Parameters
        ----------
        times : array-like
            Without ``X``, none may lie before the last event.
        X : array-like or DataFrame, optional
            Events. If they start at the stream's end or later, they follow its history. Otherwise
            they are the whole history. The stream does not learn from them.

        Returns
        -------
        ndarray of shape (times, D)
        """
        return ahead.intensities(self._latest(), times, X)

    def forecast(
        self,
        horizon: Duration,
        X: EventTable | None = None,
        *,
        start_time: Time | None = None,
        quantiles: ArrayLike = (0.05, 0.5, 0.95),
        uncertainty: bool = False,
        n_simulations: int = 2000,
        max_events: int = MAX_EVENTS,
        random_state: Seed = None,
    ) -> pd.DataFrame:
        """Forecast each node's number of events, from the end of the last batch.

        Parameters
        ----------
        horizon, start_time, quantiles, uncertainty, n_simulations, max_events, random_state
            As in :meth:`HawkesMLE.forecast`.
        X : array-like or DataFrame, optional
            As in :meth:`intensity`.

        Returns
        -------
        DataFrame
            By node, the ``mean`` and the quantiles.
        """
        look = self._latest()
        noises = look.score_noises() if check_flag("uncertainty", uncertainty) else None
        history, period = ahead.history_before(look, X, start_time)
        options = quantiles, noises, n_simulations, random_state, max_events
        return futures.forecast(look.fitted, history, period, horizon, *options)

    def _take(
        self, stream: Stream | None, X: Any, y: Any, start: Any, end: Any, whole: bool = False
    ) -> Self:
        if y is not None and pd.api.types.is_scalar(y):
            raise ValueError(f"y is ignored; got {y!r}. Pass start_time and end_time by name.")
        taken = take(stream, self.get_params(deep=False), X, start, end, whole)
        self._publish(taken)
        warn_of_news(stream, taken)
        return self

    def _publish(self, stream: Stream) -> None:
        self._look = Look(stream)
        for name in _COLUMN_RESULTS:
            self.__dict__.pop(name, None)
        self.__dict__.update(stream.schema.column_attributes())

    def _latest(self) -> Look:
        check_is_fitted(self)
        return self._look

    def _checked(self) -> Fitted:
        return self._latest().fitted

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_look")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = True  # the node column
        return tags

    def __getstate__(self) -> dict[str, Any]:
        attributes = {k: v for k, v in vars(self).items() if k not in _COLUMN_RESULTS}
        look = attributes.pop("_look", None)
        return freeze_estimator(self, attributes, stream=look and to_state(look.stream))

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = thaw_estimator(self, OnlineHawkes, state, "stream")
        if state["stream"] is not None:
            self._publish(from_state(state["stream"]))
