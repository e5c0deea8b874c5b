"""The transformer of whole sequences."""

from collections.abc import Collection
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.utils.validation import check_is_fitted

from ._mle import HawkesMLE
from ._model.windows import read_apart
from ._sequences.departures import Scales, departures, fitted_scales, parameter_names
from ._sequences.tables import join
from ._support.storage import Stored
from ._support.typing import EventTable, Floats, Time


class HawkesVectorizer(Stored, TransformerMixin, BaseEstimator):
    """Turn each sequence of events, such as a trial or a patient, into one row of features.

    One network is fitted to all training sequences. A sequence then has a feature for each baseline
    and each edge: how much more of it the sequence shows than the training sequences did, in
    standard errors. So a sequence like the others has features of about 0 ± 1, long or short.

    Parameters
    ----------
    estimator : HawkesMLE, optional
        The model to fit, which is cloned. By default ``HawkesMLE()``.
    start_time, end_time : time, optional
        The window of every sequence, as in :meth:`HawkesMLE.fit`. A data frame may carry its own,
        in ``attrs["start_time"]`` and ``attrs["end_time"]``, as those of :func:`split_sequences`
        do, and that comes first. By default a sequence runs from its first event to its last.

    Attributes
    ----------
    estimator_ : HawkesMLE
        Fitted to all training sequences, which it labels by their place in the list.

    Examples
    --------
    >>> from hawkes_estimators import simulate_hawkes
    >>> def trial(edge, seed):
    ...     return simulate_hawkes(1, [[0, 0], [edge, 0]], 5.0, end_time=200, random_state=seed)
    >>> vectorizer = HawkesVectorizer(HawkesMLE(5.0), start_time=0, end_time=200)
    >>> vectorizer = vectorizer.fit([trial(0.2, seed) for seed in range(20)])
    >>> features = vectorizer.transform([trial(0.8, 20)])
    >>> vectorizer.get_feature_names_out()[features.argmax()]
    'coef_0_on_1'
    """

    def __init__(
        self,
        estimator: HawkesMLE | None = None,
        *,
        start_time: Time | None = None,
        end_time: Time | None = None,
    ) -> None:
        self.estimator = estimator
        self.start_time = start_time
        self.end_time = end_time

    def fit(self, X: Collection[EventTable], y: object = None) -> Self:
        """Fit one network to all sequences. If this fails, the transformer stays as it was.

        Parameters
        ----------
        X : list or Series of event tables
            One a sequence, all with the same columns.
        y : ignored
            Present for pipelines.

        Returns
        -------
        self
        """
        if not isinstance(self.estimator, HawkesMLE | None):
            raise TypeError(f"estimator must be a HawkesMLE or None; got {self.estimator!r}.")
        model = HawkesMLE() if self.estimator is None else clone(self.estimator)
        reading = model.sequence_col, self.start_time, self.end_time
        table, _, window = join(X, *reading)
        if table is None:
            raise ValueError("X has no events: all of its tables are empty.")
        model.set_params(sequence_col=table.shape[1] - 1)
        for name in ("time_col", "node_col", "mark_col"):
            if isinstance(position := getattr(model, name), int) and position < 0:
                model.set_params(**{name: position - 1})  # the sequence column has come after it
        scales = fitted_scales(model.fit(table, **window)._fitted)
        self.estimator_, self._scales, self._sequence_col = model, scales._asdict(), reading[0]
        return self

    def transform(self, X: Collection[EventTable]) -> Floats:
        """Describe each sequence by how it departs from the fitted network.

        Parameters
        ----------
        X : list or Series of event tables
            Each is a recording of its own, and takes no history from the fit or from the others.

        Returns
        -------
        ndarray of shape (len(X), number of free baselines and coefficients)
            The slope of the sequence's log-likelihood in each, over its standard error.
        """
        check_is_fitted(self)
        fitted = self.estimator_._checked()
        joined = join(X, self._sequence_col, self.start_time, self.end_time)
        scales = Scales(**self._scales)
        features = np.zeros((joined.size, len(scales.mean)))
        if joined.table is not None or joined.window["end_time"]:
            events = [] if joined.table is None else joined.table
            places, recording = read_apart(fitted, events, **joined.window)
            features[places.astype(int)] = departures(fitted, recording, len(places), scales)
        return features

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> np.ndarray:
        """Name the features, as in ``baseline_on_b``, or ``coef_a_on_b`` for the edge from a to b.

        Parameters
        ----------
        input_features : ignored
            Present for pipelines.

        Returns
        -------
        ndarray of str
        """
        check_is_fitted(self)
        return np.array(parameter_names(self.estimator_._checked()), dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        return tags
