"""The estimator: a thin front that validates, delegates and holds results."""

import copy
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from ._baseline import _Terms
from ._diagnostics.review import review
from ._diagnostics.stability import unstable
from ._events.grid import end_of_step
from ._inference import tables
from ._inference.edges import diagnosis_table, edge_table
from ._inference.intervals import Request, bound, error_rate
from ._inference.lazy_polyhedra import LazyPolyhedra
from ._input.intervals import as_pairs
from ._model import build, evaluate, futures, scores
from ._model.contrasts import edge_contrasts
from ._model.criteria import information_criteria
from ._model.history import place, restore_rows, single_history
from ._model.state import Fitted
from ._model.windows import place_in_window
from ._next_event.tables import node_chances, wait_table
from ._parallel.workers import Workers
from ._simulation.known import MAX_EVENTS, make_rng
from ._support.checks import check_count, check_flag, check_workers
from ._support.storage import freeze_estimator, thaw_estimator
from ._support.typing import (
    Columnar,
    Duration,
    EventTable,
    Floats,
    Labels,
    ObservedTimes,
    Seed,
    Time,
    Times,
    WindowEdge,
)
from .kernels import Exponential, _Kernels

_RESULTS = (
    "coef_",
    "kernel_coef_",
    "population_coef_",
    "intercept_",
    "nodes_",
    "decay_",
    "kernel_",
    "mark_effect_",
    "dispersion_",
    "log_likelihood_",
    "aic_",
    "bic_",
    "spectral_radius_",
    "n_iter_",
    "n_features_in_",
    "feature_names_in_",
    "confidence_polyhedron_",
    "_fitted",
)


class HawkesMLE(TransformerMixin, BaseEstimator):
    """A multivariate Hawkes network, with a confidence interval on every edge.

    Node ``i`` has the intensity::

        intercept_[i] + sum_j coef_[i, j] * sum_{events t_k < t on j} kernel(t - t_k)

    by default with nonnegative parameters, fitted by maximum likelihood. Kernels integrate to 1,
    so ``coef_[i, j]`` is the expected number of events on ``i`` that one on ``j`` causes directly.

    Parameters
    ----------
    decay : "auto", "per-node", float or array-like of shape (D, D), default="auto"
        Rate of the exponential kernel, per unit of time (per second for datetimes). "auto"
        maximises the profile likelihood, unless `kernel` is given; from 200 nodes on, that of the
        edges that stand out. "per-node" chooses one for each target.
    kernel : kernel or list of kernels, optional
        From :mod:`hawkes_estimators.kernels`. The effects of a list add up. Parameters given as
        "auto" are fitted, and the intervals allow for every value that the data cannot rule out.
    baseline : float, array-like of shape (D,), baseline term or list of terms, optional
        Known baseline rates; or :class:`PiecewiseBaseline` and :class:`CovariateBaseline` terms,
        whose sum is estimated. By default one rate a node is estimated.
    positive : bool, default=True
        False allows inhibition: coefficients may be negative, and the intensity is clipped at 0.
    mark_col : str or int, optional
        A column of numbers, such as magnitudes. An event's effect is multiplied by
        ``exp(mark_effect * mark)``, so `coef_` is that of a mark of 0.
    mark_effect : "auto" or float, default="auto"
        "auto" maximises the profile likelihood.
    population_decay : float or list of float, optional
        Decays of exponential filters of all nodes' pooled events, which absorb shared input.
    mask : array-like of bool of shape (D, D), optional
        ``mask[i, j]`` allows the edge from ``j`` to ``i``; the others are fixed at 0.
    l1_penalty : float, default=0.0
        Subtracts ``l1_penalty * coef_.sum()`` from the total log-likelihood.
    confidence_level : float, default=0.95
        Level of `confidence_polyhedron_`, and the default elsewhere.
    polyhedron : {"exact", "taylor", "taylor-paper"}, default="exact"
        The set behind concentration intervals. Only "exact" has the finite-sample guarantee.
        The others are Algorithm 1 of [1]_, with a stable information estimate or the paper's;
        they warn when its approximation visibly fails.
    time_col, node_col, sequence_col : str or int, optional
        Columns of the event table. By default they are found by name, or else are columns 0
        and 1.
    nodes : array-like, optional
        The node labels in order, silent ones included. By default the sorted labels seen.
    max_gap : float or timedelta, optional
        A longer silence on all nodes is unobserved time.
    observed : array-like of shape (n, 2), or dict of them by node, optional
        The intervals in which events were recorded; other time is no evidence. Nodes left out of
        a dict are observed throughout. By default ``X.attrs["observed"]``, if there is one.
    resolution : float or timedelta, optional
        Times lie on a grid of this step. Each node's count in a step is then Poisson, and is
        excited by earlier steps only.
    dispersion : "auto", float or array-like of shape (D,), optional
        With `resolution`, for counts that vary more than Poisson ones. A count of mean ``m`` is
        then negative binomial, with the variance ``m + dispersion * m**2``. "auto" fits one value
        for each node.
    tol : float, default=1e-8
        A node's fit stops once a step promises less than this gain in log-likelihood.
    max_iter : int, default=100
        Most Newton steps for a node.
    n_jobs : int, optional
        Nodes worked on at once, through joblib. Results do not depend on it.
    verbose : int, default=0
        If positive, show a progress bar. Otherwise work of over ten seconds says so.

    Attributes
    ----------
    coef_ : ndarray of shape (D, D)
        Effect of the column's node on the row's, summed over kernels.
    kernel_coef_ : ndarray of shape (D, D, M)
        The same through each kernel.
    population_coef_ : ndarray of shape (D, len(population_decay))
        Effect on each node of one event anywhere, through each pooled filter.
    intercept_ : ndarray of shape (D,), or (D, n_bins) with several bins
        Baseline rates: a column for each bin and covariate, in the order of the terms.
    nodes_ : ndarray of shape (D,)
        Node labels, in the order of all results.
    decay_ : float, ndarray of shape (D, D) or None
        The decay in use; None unless the kernel is a single exponential.
    kernel_ : kernel or list of kernels
        The kernel in use, with its "auto" parameters filled in.
    mark_effect_ : float or None
        The effect in use; None without marks.
    dispersion_ : ndarray of shape (D,)
        The dispersion in use, which is 0 for Poisson counts and for exact times.
    log_likelihood_ : float
        Total over the window, without the penalty.
    aic_, bic_ : float
        Akaike's and the Bayesian information criterion; lower is better. They count every free
        parameter, fitted shapes included. The sample size is the number of counted events, or on
        a grid the number of counts if that is smaller. NaN for a model from :meth:`from_params`.
    spectral_radius_ : float
        Of the expected offspring, with pooled terms and marks, and without inhibition. The
        process is stationary below 1.
    confidence_polyhedron_ : sequence of D Polyhedron
        Each node's confidence set, built on first use.
    n_iter_ : int
        Most Newton steps that any node took.
    n_features_in_ : int
        Columns of the event table.
    feature_names_in_ : ndarray of str
        Their names, if it had any.

    References
    ----------
    .. [1] Wang, Xie, Cuozzo, Mak and Xie. Uncertainty Quantification for Inferring Hawkes
       Networks. NeurIPS 2020.

    Examples
    --------
    >>> from hawkes_estimators import simulate_hawkes
    >>> X = simulate_hawkes(1.0, [[0, 0], [0.4, 0]], decay=5.0, end_time=1000, random_state=0)
    >>> edges = HawkesMLE(decay=5.0).fit(X).edges()
    >>> edges.loc[edges.significant, ["source", "target"]].to_numpy()
    array([[0, 1]])
    """

    # With metadata routing on, Pipeline.score passes sample_weight=None and fails unless its
    # last step knows that name. A window that only `fit` has asked for must not be an error.
    __metadata_request__score: ClassVar = {
        "sample_weight": None,
        "start_time": False,
        "end_time": False,
    }

    def __init__(
        self,
        decay: str | ArrayLike = "auto",
        *,
        kernel: _Kernels | None = None,
        baseline: ArrayLike | _Terms | None = None,
        positive: bool = True,
        mark_col: str | int | None = None,
        mark_effect: str | float = "auto",
        population_decay: ArrayLike | None = None,
        mask: ArrayLike | None = None,
        l1_penalty: float = 0.0,
        confidence_level: float = 0.95,
        polyhedron: str = "exact",
        time_col: str | int | None = None,
        node_col: str | int | None = None,
        sequence_col: str | int | None = None,
        nodes: ArrayLike | None = None,
        max_gap: Duration | None = None,
        observed: ObservedTimes | None = None,
        resolution: Duration | None = None,
        dispersion: str | ArrayLike | None = None,
        tol: float = 1e-8,
        max_iter: int = 100,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.decay = decay
        self.kernel = kernel
        self.baseline = baseline
        self.positive = positive
        self.mark_col = mark_col
        self.mark_effect = mark_effect
        self.population_decay = population_decay
        self.mask = mask
        self.l1_penalty = l1_penalty
        self.confidence_level = confidence_level
        self.polyhedron = polyhedron
        self.time_col = time_col
        self.node_col = node_col
        self.sequence_col = sequence_col
        self.nodes = nodes
        self.max_gap = max_gap
        self.observed = observed
        self.resolution = resolution
        self.dispersion = dispersion
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self,
        X: EventTable,
        y: object = None,
        *,
        start_time: WindowEdge | None = None,
        end_time: WindowEdge | None = None,
    ) -> Self:
        """Fit the network. If this fails, the estimator stays as it was.

        Parameters
        ----------
        X : array-like or data frame
            One row an event, in any order.
        y : ignored
            Present for pipelines.
        start_time, end_time : time, or one a sequence or a row, optional
            The observed window. By default the first event opens it, as history only, and the
            last one closes it. Events before `start_time` are history.

        Returns
        -------
        self
        """
        fitted, remarks = build.fit(self.get_params(deep=False), X, start_time, end_time)
        self._publish(replace(fitted, misfit_cause=review(fitted, remarks, y)))
        return self

    @classmethod
    def from_params(
        cls,
        baseline: ArrayLike,
        coef: ArrayLike,
        decay: ArrayLike | None = None,
        *,
        kernel: _Kernels | None = None,
        **params: Any,
    ) -> Self:
        """Make a model from known parameters. It does all that needs no fitted events.

        Parameters
        ----------
        baseline, coef, decay, kernel
            As in :func:`simulate_hawkes`.
        **params
            `baseline_terms` and `marks`, as there too; and other constructor arguments, such as
            `nodes`, `positive`, `resolution` and `dispersion`, or `mark_col` with `mark_effect`.

        Returns
        -------
        HawkesMLE
        """
        baseline_terms, marks = params.pop("baseline_terms", None), params.pop("marks", None)
        model = cls("auto" if decay is None else decay, kernel=kernel, **params)
        params = model.get_params(deep=False)
        fitted = build.without_events(params, baseline, coef, baseline_terms, marks)
        if finding := unstable(fitted.network):
            finding.warn()
        model._publish(fitted)
        return model

    def confidence_intervals(
        self,
        method: str = "concentration",
        *,
        level: float | None = None,
        simultaneous: str = "row",
        component: int | None = None,
        targets: Labels | None = None,
        lags: tuple[Duration, Duration] | None = None,
        misfit: str = "nan",
    ) -> Floats:
        """Bound every entry of `coef_`.

        Parameters
        ----------
        method : {"concentration", "asymptotic", "robust"}, default="concentration"
            Concentration intervals hold on a window of any length; asymptotic ones are
            narrower, and hold only with ample data. Both assume that the model is right. Robust
            ones bound what this fit would give with endless data, and assume only that sequences,
            or long blocks of time, are independent. They do not remove confounding.
        level : float, optional
            By default the `confidence_level` of the fit.
        simultaneous : {"row", "network", "none"}, default="row"
            Whether the level holds for all edges into a node, all edges, or each alone.
        component : int, optional
            Bound the effect through this one of several kernels, not their sum.
        targets : list of labels, optional
            Compute only these rows. They equal those of the full result.
        lags : pair of float or timedelta, optional
            Bound only the effect at lags above the first and up to the second. With slow kernels
            in the model, the fast part of an effect is often known far better than its total.
        misfit : {"nan", "widen"}, default="nan"
            "widen" gives finite bounds for rows where the data reject the model; rows that nearly
            do are widened anyway. Where the model is wrong they carry no guarantee.

        Returns
        -------
        ndarray of shape (D, D, 2), or (len(targets), D, 2)
            Lower and upper bounds. Where no nonnegative parameters fit a node, its bounds may
            be negative, but only ``positive=False`` bounds inhibition validly. Where no parameters
            fit at all, they are NaN. Both come with a warning.
        """
        fitted = self._checked()
        wanted, nodes = (
            edge_contrasts(fitted, component, lags),
            fitted.schema.node_codes(targets, "targets"),
        )
        request = Request(method, error_rate(fitted, level), simultaneous, misfit)
        with self._workers() as workers:
            lower, upper, *_ = bound(workers, fitted, wanted, nodes, request)
        return np.stack([lower, upper], axis=-1)

    def edges(
        self,
        method: str = "concentration",
        *,
        level: float | None = None,
        correction: str = "fwer",
        component: int | None = None,
        targets: Labels | None = None,
        lags: tuple[Duration, Duration] | None = None,
        misfit: str = "nan",
        confirm: bool | Duration = False,
    ) -> pd.DataFrame:
        """Test every ordered pair of nodes for an edge.

        Parameters
        ----------
        method, level, component, targets, lags, misfit
            As in :meth:`confidence_intervals`.
        correction : {"fwer", "fdr", "none"}, default="fwer"
            What ``1 - level`` limits: the chance of any false edge in the network, the expected
            share of false ones among those found, or the chance for each pair alone.
        confirm : bool, float or timedelta, default=False
            Require an edge to pass the test of :func:`jitter_edges` too, with the same sign and at
            lags taken from the kernel. It is then false only if the model is wrong and the rates
            also change within a bin. A duration sets the width of the bins. Without this, a
            warning says when the edges look like shared or drifting rates.

        Returns
        -------
        DataFrame
            Columns ``source, target, coef, lower, upper, p_value, significant``. P-values are
            adjusted for the correction. Intervals hold over the network for "fwer", and
            otherwise each alone. With `confirm`, `p_value` is the larger of ``p_model`` and
            ``p_jitter``, which follow; "fdr" takes the larger before it adjusts.
        """
        fitted = self._checked()
        nodes, eps = fitted.schema.node_codes(targets, "targets"), error_rate(fitted, level)
        wanted, request = edge_contrasts(fitted, component, lags), Request(method, eps, "", misfit)
        with self._workers() as workers:
            return edge_table(workers, fitted, nodes, wanted, request, correction, confirm)

    def diagnose(self, targets: Labels | None = None) -> pd.DataFrame:
        """Tell for each node how far the model describes it, and the edges into it hold up.

        Parameters
        ----------
        targets : list of labels, optional
            By default all nodes.

        Returns
        -------
        DataFrame
            One row a node. ``n_events``; ``confidence_set``, which "fits", is "strained" (barely
            non-empty, or without the estimate), needs a "negative" parameter, or is "rejected";
            ``residual_p_value``, from :meth:`goodness_of_fit`;
            ``n_edges`` from :meth:`edges`, and ``n_confirmed`` among them; and ``confounded``,
            whether they look like shared or drifting rates.
        """
        fitted = self._checked()
        nodes, tests = fitted.schema.node_codes(targets, "targets"), self.goodness_of_fit()
        with self._workers() as workers:
            return diagnosis_table(workers, fitted, nodes, tests)

    def summary(
        self,
        method: str = "concentration",
        *,
        level: float | None = None,
        simultaneous: str = "row",
        targets: Labels | None = None,
        misfit: str = "nan",
        shapes: bool = False,
    ) -> pd.DataFrame:
        """List every parameter with its interval, baselines and pooled terms included.

        Parameters
        ----------
        method, level, simultaneous, targets, misfit
            As in :meth:`confidence_intervals`. A row is all of a node's parameters.
        shapes : bool, default=False
            Add a row for each fitted parameter of the kernel, and each fitted mark effect and
            dispersion. Their intervals come from the profile likelihood, so they need ample data;
            "robust" widens them by as much as the clusters call for. Where the data set no bound,
            it is the parameter's own limit, such as 0 or infinity. For `simultaneous`, shapes are
            apart from the other parameters: those that all nodes share are one row, and so is each
            target's own decay, and its dispersion.

        Returns
        -------
        DataFrame
            Columns ``target, term, source, estimate, lower, upper``. Shapes come last, with no
            source, and with no target if all nodes share them.
        """
        fitted = self._checked()
        nodes, eps = fitted.schema.node_codes(targets, "targets"), error_rate(fitted, level)
        request, shapes = Request(method, eps, simultaneous, misfit), check_flag("shapes", shapes)
        with self._workers() as workers:
            return tables.summary_table(workers, fitted, nodes, request, shapes)

    def predict(self, X: EventTable) -> Floats:
        """Give every node's intensity just before each row.

        Parameters
        ----------
        X : array-like or data frame
            Events. Rows of the fitted events see the fitted history, and rows after the fitted
            end continue it; any others are a separate recording.

        Returns
        -------
        ndarray of shape (n, D)
        """
        return self._at_rows(evaluate.intensities, X)

    def predict_next(self, X: EventTable, quantiles: ArrayLike = (0.05, 0.5, 0.95)) -> pd.DataFrame:
        """Say after each row how long the next event will take, and where it is likeliest.

        The row, those tied with it and all earlier ones are known. With a `resolution`, the next
        event is in a later step, and waits are whole steps.

        Parameters
        ----------
        X : array-like or data frame
            Events, with their history as in :meth:`predict`.
        quantiles : array-like, default=(0.05, 0.5, 0.95)
            Of the wait.

        Returns
        -------
        DataFrame
            One row for each of `X`, with columns ``mean``, ``5%``, ``50%``, ``95%`` and ``node``
            by default. Waits are in the unit of the time column, or seconds for datetimes. The
            mean is infinite if there is a chance that no event ever comes.
        """
        fitted, index = self._checked(), X.index if isinstance(X, pd.DataFrame) else None
        return wait_table(fitted, place(fitted, X), quantiles, index)

    def predict_next_proba(self, X: EventTable) -> Floats:
        """Give after each row the chance that each node has the next event, whenever that is.

        With a `resolution`, the events of a step are taken to come in random order.

        Parameters
        ----------
        X : array-like or data frame
            Events, as in :meth:`predict_next`.

        Returns
        -------
        ndarray of shape (n, D)
            Each row sums to 1, less the chance that no event ever comes.
        """
        fitted = self._checked()
        return node_chances(fitted, place(fitted, X))

    def transform(self, X: EventTable) -> Floats:
        """Give each source's excitation just before each row, which never sees the row itself.

        Parameters
        ----------
        X : array-like or data frame
            Events, with their history as in :meth:`predict`.

        Returns
        -------
        ndarray of shape (n, D * M), or (n, D * D * M) where kernels differ by pair
        """
        return self._at_rows(evaluate.excitations, X)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> np.ndarray:
        """Name the columns of :meth:`transform`.

        Parameters
        ----------
        input_features : array-like of str, optional
            Only checked against the fitted table.

        Returns
        -------
        ndarray of str
        """
        schema = self._checked().schema
        if input_features is not None and schema.n_columns is not None:
            given = np.asarray(input_features, dtype=object)
            if not np.array_equal(getattr(self, "feature_names_in_", given), given):
                raise ValueError("input_features is not equal to feature_names_in_.")
            if len(given) != schema.n_columns:
                raise ValueError(
                    "input_features should have length equal to the number of features "
                    f"({schema.n_columns}); got {len(given)}."
                )
        return np.array(evaluate.excitation_names(self._fitted), dtype=object)

    def score_samples(
        self,
        X: EventTable,
        *,
        start_time: WindowEdge | None = None,
        end_time: WindowEdge | None = None,
    ) -> Floats:
        """Give each row's share of the log-likelihood.

        That is its log intensity, less the expected count on all nodes since the event before.
        A row that opens a window, or is history only, scores 0. A row on a node unseen at fit has
        the least intensity: half an event over the fitted window.

        Parameters
        ----------
        X : array-like or data frame
            Events, with their history as in :meth:`predict`.
        start_time, end_time : time, or one a sequence or a row, optional
            As in :meth:`score`. The last row of each sequence, even one that is history, is also
            charged for the silence after it.

        Returns
        -------
        ndarray of shape (n,)
            Always finite.
        """
        fitted = self._checked()
        if start_time is None and end_time is None:
            placed = place(fitted, X, scored=True, unseen=True)
            return restore_rows(placed, scores.row_scores(fitted, placed)[0], 0.0)
        placed = place_in_window(fitted, X, start_time, end_time)
        return restore_rows(placed, scores.window_scores(fitted, placed)[0], 0.0)

    def score(
        self,
        X: EventTable,
        y: object = None,
        *,
        start_time: WindowEdge | None = None,
        end_time: WindowEdge | None = None,
    ) -> float:
        """Give the log-likelihood: per event, or the total over a window. Higher is better.

        Parameters
        ----------
        X : array-like or data frame
            Events, with their history as in :meth:`predict`. With a whole window it may be empty.
        y : ignored
            Present for pipelines.
        start_time, end_time : time, or one a sequence or a row, optional
            As in :meth:`fit`: earlier rows are history, and the silence at both ends is charged.
            An event exactly at `end_time` is left to the next window, unless it closed the fitted
            one. So the scores of consecutive windows add up.

        Returns
        -------
        float
            With either end of a window, the total. Otherwise the mean of :meth:`score_samples`
            over the rows that are scored, which leaves out those that open a window or are history
            only; 0 if there are none.
        """
        fitted = self._checked()
        if start_time is None and end_time is None:
            by_row, scored = scores.row_scores(fitted, place(fitted, X, scored=True, unseen=True))
            return float(by_row[scored].mean()) if scored.any() else 0.0
        return scores.window_scores(fitted, place_in_window(fitted, X, start_time, end_time))[1]

    def intensity(
        self, times: Times, X: EventTable | None = None, *, sequence: Hashable | None = None
    ) -> Floats:
        """Give every node's intensity just before any times.

        Parameters
        ----------
        times : array-like of shape (n,)
            In any order, on the clock of the time column.
        X : array-like or data frame, optional
            The events so far, with their history as in :meth:`predict`. By default the fitted
            ones.
        sequence : label, optional
            Which sequence, if the events hold several.

        Returns
        -------
        ndarray of shape (n, D)
        """
        fitted = self._checked()
        history, _ = single_history(fitted, X, sequence)
        at = end_of_step(fitted.schema.instants(times, "times"), fitted.recording.step)
        return evaluate.intensities(fitted.network, history, np.zeros(len(at), np.int32), at)

    def forecast(
        self,
        horizon: Duration,
        X: EventTable | None = None,
        *,
        start_time: Time | None = None,
        sequence: Hashable | None = None,
        quantiles: ArrayLike = (0.05, 0.5, 0.95),
        uncertainty: bool = False,
        n_simulations: int = 2000,
        max_events: int = MAX_EVENTS,
        random_state: Seed = None,
    ) -> pd.DataFrame:
        """Forecast each node's count in ``(start_time, start_time + horizon]``.

        Parameters
        ----------
        horizon : float or timedelta
            How far ahead.
        X, sequence
            The history, as in :meth:`intensity`.
        start_time : time, optional
            By default the last row of `X`, or the end of the fitted window. Later events are
            not used. Time between the fitted window and this start is unobserved, and is
            simulated too; `X` is taken to list every event up to it.
        quantiles : array-like, default=(0.05, 0.5, 0.95)
            Predictive quantiles to report.
        uncertainty : bool, default=False
            Draw the baselines and coefficients too, from their approximate sampling law. Otherwise
            they are taken as known, which is too confident after a short recording.
        n_simulations : int, default=2000
            Futures to draw, for the quantiles. The mean comes from them too, except that it is
            exact for a single exponential kernel with a constant baseline and known parameters.
        max_events, random_state
            As in :func:`simulate_hawkes`.

        Returns
        -------
        DataFrame
            One row a node, with columns ``mean``, ``5%``, ``50%`` and ``95%`` by default.
        """
        fitted = self._checked()
        noises = futures.score_noises(fitted) if check_flag("uncertainty", uncertainty) else None
        history, period = futures.history_before(fitted, X, sequence, start_time)
        options = quantiles, noises, n_simulations, random_state, max_events
        return futures.forecast(fitted, history, period, horizon, *options)

    def sample(
        self,
        end_time: Time,
        random_state: Seed = None,
        *,
        start_time: Time | None = None,
        max_events: int = MAX_EVENTS,
        X: EventTable | None = None,
        sequence: Hashable | None = None,
    ) -> np.ndarray | Columnar:
        """Simulate a new recording, or one way in which a history could go on.

        Parameters
        ----------
        end_time : time
            On the clock of the time column.
        random_state, max_events
            As in :func:`simulate_hawkes`.
        start_time : time, optional
            By default the last row of `X`. Without `X` it is 0, or for datetimes the start of the
            fitted window.
        X, sequence : optional
            A history to continue, as in :meth:`forecast`. Only the new events are returned.

        Returns
        -------
        ndarray or DataFrame
            An event table in time order, in the form and labels of the fitted one.
        """
        rng, limit = make_rng(random_state), check_count("max_events", max_events)
        return futures.sample(self._checked(), X, sequence, start_time, end_time, rng, limit)

    def attribution(self, X: EventTable) -> Floats:
        """Give the chance that each row was background, or was caused directly by each node.

        Parameters
        ----------
        X : array-like or data frame
            Events, with their history as in :meth:`predict`.

        Returns
        -------
        ndarray of shape (n, D + 1)
            The baseline, then the sources. Each row sums to 1, or is NaN for an unseen node.
        """
        placed = place(self._checked(), X)
        shares = evaluate.attributions(self._fitted.network, placed.recording.events, placed.table)
        return restore_rows(placed, shares, np.nan)

    def residuals(self, X: EventTable | None = None) -> dict[Any, Floats]:
        """Rescale time by each node's intensity, and give the gaps between its events.

        If the model is right, they are independent and exponential with mean 1.

        Parameters
        ----------
        X : array-like or data frame, optional
            Events, with their history as in :meth:`predict`. By default the fitted ones.

        Returns
        -------
        dict
            An array for each node label, in time order.
        """
        return scores.residuals_by_node(self._checked(), X)

    def goodness_of_fit(self, X: EventTable | None = None) -> pd.DataFrame:
        """Test each node's :meth:`residuals` against the exponential law (Kolmogorov-Smirnov).

        On the fitted events the test is conservative, since the fit has adapted to them.

        Parameters
        ----------
        X : array-like or data frame, optional
            As in :meth:`residuals`.

        Returns
        -------
        DataFrame
            Columns ``node, n_events, statistic, p_value``; the p-values are not adjusted.
        """
        return tables.residual_tests(self.residuals(X))

    def _checked(self) -> Fitted:
        check_is_fitted(self)
        return self._fitted

    def _workers(self) -> Workers:
        check_workers(self.n_jobs, self.verbose)
        return Workers(self._fitted.recording, self.n_jobs, self.verbose)

    def _at_rows(self, values_at: Any, X: EventTable) -> Floats:
        placed = place(self._checked(), X)
        table, events = placed.table, placed.recording.events
        values = values_at(self._fitted.network, events, table.sequences, table.times)
        return restore_rows(placed, values, np.nan)

    def _publish(self, fitted: Fitted) -> None:
        network, schema = fitted.network, fitted.schema
        for name in _RESULTS:
            self.__dict__.pop(name, None)
        self._fitted = fitted
        self.kernel_coef_ = network.kernel_coef.copy()
        self.coef_ = self.kernel_coef_.sum(axis=2)
        self.population_coef_ = network.population_coef.copy()
        baseline = network.baseline.copy()
        self.intercept_ = baseline[:, 0] if baseline.shape[1] == 1 else baseline
        self.nodes_ = schema.nodes.copy()
        first, *others = (each.kernel for each in fitted.design.kernels)
        self.decay_: Any = None
        if isinstance(first, Exponential) and not others:
            decay = np.array(first.decay, dtype=float)
            self.decay_ = decay if decay.ndim else float(decay)
        kernels = copy.deepcopy(fitted.design.user_kernels)
        self.kernel_ = kernels if kernels[1:] else kernels[0]
        self.mark_effect_ = fitted.design.mark_effect
        self.dispersion_ = np.zeros(len(self.nodes_))
        if network.dispersion is not None:
            self.dispersion_[:] = network.dispersion
        self.log_likelihood_ = fitted.log_likelihood
        self.aic_, self.bic_ = information_criteria(fitted, dict(vars(self)))
        self.spectral_radius_ = network.spectral_radius
        self.n_iter_ = fitted.n_iter
        self.confidence_polyhedron_ = LazyPolyhedra(fitted, self.n_jobs, self.verbose)
        self.__dict__.update(schema.column_attributes())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = True  # the node column
        return tags

    def __getstate__(self) -> dict[str, Any]:
        attributes = {k: v for k, v in vars(self).items() if k not in _RESULTS}
        attributes["observed"] = as_pairs(self.observed)
        fitted = self._fitted.to_state() if hasattr(self, "_fitted") else None
        return freeze_estimator(self, attributes, fitted=fitted)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = thaw_estimator(self, HawkesMLE, state, "model")
        if state["fitted"] is not None:
            self._publish(Fitted.from_state(state["fitted"], dict(vars(self))))
