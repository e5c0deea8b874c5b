"""Information criteria: the log-likelihood of a fit, charged for its free parameters."""

from typing import Any

import numpy as np
from scipy import sparse

from .._fit.knobs import marks_vary
from ..kernels import Exponential
from .state import Fitted

_COLLINEAR = 1e-10  # an eigenvalue of the baseline's correlations that is only rounding


def information_criteria(fitted: Fitted, arguments: dict[str, Any]) -> tuple[float, float]:
    """AIC and BIC. `arguments` are the estimator's."""
    if not fitted.has_events:
        return np.nan, np.nan
    size, deviance = count_parameters(fitted, arguments), -2 * fitted.log_likelihood
    return float(deviance + 2 * size), float(deviance + size * np.log(_sample_size(fitted)))


def count_parameters(fitted: Fitted, arguments: dict[str, Any]) -> int:
    """All that the fit was free to choose, whether or not it came out as 0."""
    design = fitted.design
    n_pairs = design.n_nodes**2 if design.mask is None else int(design.mask.sum())
    return (
        design.n_nodes * (_count_baselines(fitted) + len(design.population_decay))
        + n_pairs * len(design.kernels)
        + _count_shapes(fitted, arguments)
        + (0 if design.dispersion is None else int(np.isnan(design.dispersion).sum()))
    )


def _count_baselines(fitted: Fitted) -> int:
    """Of one node. What several terms can all express, such as a constant, counts once."""
    timeline, spans, size = fitted.design.timeline, fitted.recording.spans, fitted.design.n_baseline
    if size < 2 or (len(timeline.terms) == 1 and timeline.terms[0].values is None):
        return size
    columns, values = timeline.during(spans.start, spans.end)
    rows = np.repeat(np.arange(len(columns)), columns.shape[1])
    features = sparse.csr_matrix((values.ravel(), (rows, columns.ravel())), (len(columns), size))
    gram = (features.T @ features).toarray()
    seen = np.flatnonzero(gram.diagonal())
    norms = np.sqrt(gram.diagonal()[seen])
    correlations = gram[np.ix_(seen, seen)] / np.outer(norms, norms)
    return size - int((np.linalg.eigvalsh(correlations) < _COLLINEAR).sum())


def _count_shapes(fitted: Fitted, arguments: dict[str, Any]) -> int:
    if fitted.search is not None:
        kernels, marks, by_node = fitted.search[:3]
    elif fitted.outdated:  # only its arguments tell what was searched
        decay, kernel = arguments["decay"], arguments["kernel"] or Exponential(arguments["decay"])
        kernels = list(kernel) if isinstance(kernel, list | tuple) else [kernel]
        marks = isinstance(arguments["mark_effect"], str)
        by_node = isinstance(decay, str) and decay == "per-node"
    else:
        return 0
    if by_node:
        return fitted.design.n_nodes
    return sum(len(each._automatic) for each in kernels) + (marks and marks_vary(fitted.recording))


def _sample_size(fitted: Fitted) -> int:
    """The counted events; but many events in one step of a grid are a single count."""
    recording = fitted.recording
    size = int(recording.counted.sum())
    if recording.step:
        nodes = range(recording.n_nodes)
        size = min(size, round(sum(recording.of(i).exposure for i in nodes) / recording.step))
    return max(size, 1)
