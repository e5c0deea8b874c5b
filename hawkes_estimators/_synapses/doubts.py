"""Parts of a correlogram that are predicted, and how far each prediction may be off.

Cells are not linear, and a large effect shows every flaw in its shape. Without these doubts, what a
prediction leaves over would pass for another synapse. They are standard deviations, as shares.
"""

from typing import NamedTuple

import numpy as np

from .._support.typing import Floats
from .bars import Bars

_SIZE_DOUBT = 0.5  # of a predicted part as a whole
SHAPE_DOUBT = 0.25  # of each piece of it, and of an effect's departure from its shape
_SHORTEST_PIECE = 0.5  # milliseconds
_MOST_PIECES, _LEAST_PIECE = 24, 0.5  # the largest are kept, if they exceed this much noise
_SIZE_A_PIECE = 2.0  # in units of noise: larger effects get more pieces, which span them...
_EXTENT, _MARGIN = 0.05, 0.15  # ...down to this share of its peak, and this share of that further
_STRONG = 10.0  # an effect of this size, in units of noise, can tell that no shape is quite right
# A strong rival stirs the lags around it in ways that no echo predicts: by these shares of its peak
# in pieces of these lengths, fading over so many pieces on each side.
_WAKES, _N_WAKES = ((0.15, 3.0), (0.05, 10.0)), 4


class Part(NamedTuple):
    """Heights that are expected, and columns of standard normal weight for the doubt about them."""

    heights: Floats  # (N,)
    columns: Floats  # (N, K)

    @classmethod
    def of_doubt(cls, columns: Floats) -> "Part":
        return cls(np.zeros(len(columns)), columns)

    def plus(self, other: "Part") -> "Part":
        return Part(self.heights + other.heights, np.hstack([self.columns, other.columns]))


def predicted(bars: Bars, heights: Floats) -> Part:
    """In pieces that are as short as their number allows."""
    if _SIZE_DOUBT * np.linalg.norm(heights) < _LEAST_PIECE:
        return Part(heights, np.zeros((len(heights), 0)))
    length = _SHORTEST_PIECE
    while True:
        pieces = (
            SHAPE_DOUBT * heights[:, None] * _tents(bars, bars.edges[0], bars.edges[-1], length)
        )
        pieces = pieces[:, np.linalg.norm(pieces, axis=0) > _LEAST_PIECE]
        if pieces.shape[1] <= _MOST_PIECES:
            return Part(heights, np.column_stack([_SIZE_DOUBT * heights, pieces]))
        length *= 2


def own_pieces(bars: Bars, heights: Floats) -> Floats:
    """(N, K): they let a strong effect take any profile, on its own side of lag 0."""
    if (size := np.linalg.norm(heights)) < _STRONG:
        return np.zeros((len(heights), 0))
    profile = np.abs(heights) / np.sqrt(bars.widths)
    within = np.flatnonzero(profile > _EXTENT * profile.max())
    low, high = bars.edges[[within[0], within[-1] + 1]]
    margin = max(_MARGIN * (high - low), _SHORTEST_PIECE)
    spanned = (bars.lags > low - margin) & (bars.lags < high + margin)
    spanned = np.flatnonzero(spanned & (bars.lags * bars.lags[profile.argmax()] > 1e-9))
    n_pieces = int(min(size / _SIZE_A_PIECE, _MOST_PIECES, len(spanned)))
    places = np.linspace(0, n_pieces - 1, len(spanned))
    doubt = SHAPE_DOUBT * profile.max() * np.sqrt(bars.widths)
    pieces = np.zeros((len(heights), n_pieces))
    pieces[spanned] = np.maximum(1 - np.abs(places[:, None] - np.arange(n_pieces)), 0.0)
    return doubt[:, None] * pieces


def wake(bars: Bars, heights: Floats) -> Part:
    profile = np.abs(heights) / np.sqrt(bars.widths)
    centre, columns = bars.lags[profile.argmax()], []
    for share, length in _WAKES:
        reach = _N_WAKES * length
        doubt = share * profile.max() * np.exp(-1.5 * np.abs(bars.lags - centre) / reach)
        tents = _tents(bars, centre - reach, centre + reach, length)
        columns.append((doubt * np.sqrt(bars.widths))[:, None] * tents)
    return Part.of_doubt(np.hstack(columns))


def _tents(bars: Bars, low: float, high: float, length: float) -> Floats:
    """(N, K): weights that add up to 1 from `low` to `high`."""
    centres = np.arange(low, high + length / 2, length)
    return np.maximum(1 - np.abs(bars.lags[:, None] - centres) / length, 0.0)
