"""The observed information of one node, summed in blocks so that it needs little memory."""

from collections.abc import Iterator

import numpy as np

from .._features.design import Row
from .._support.typing import Floats

_BLOCK_ROWS = 8192
_RIDGE = 1e-7  # on a unit diagonal: enough to invert a singular matrix, and little for any other


def information(row: Row, theta: Floats) -> Floats:
    """The observed information, `sum x x' / intensity ** 2` over the events.

    With a dispersion, each term is divided by the variance of its count over the mean.
    """
    return sum((block.T @ block for block in score_blocks(row, theta)), np.zeros((len(theta),) * 2))


def invert(information: Floats) -> Floats:
    """With a trace of ridge, since added baseline terms share a constant."""
    units = np.where(information.diagonal() > 1e-200, information.diagonal(), np.inf) ** -0.5
    scale = np.outer(units, units)
    return np.linalg.inv(information * scale + _RIDGE * np.eye(len(scale))) * scale


def score_blocks(row: Row, theta: Floats) -> Iterator[Floats]:
    for first in range(0, len(row.features), _BLOCK_ROWS):
        features = row.features[first : first + _BLOCK_ROWS]
        rates = row.offset + features @ theta
        if row.dispersion:
            rates *= np.sqrt(1 + row.dispersion * rates)
        yield features / rates[:, None]


def score(row: Row, theta: Floats) -> Floats:
    """The gradient of the log-likelihood, where nothing is clipped."""
    rates = row.offset + row.features @ theta
    return (1 / (rates * (1 + row.dispersion * rates))) @ row.features - row.integrals
