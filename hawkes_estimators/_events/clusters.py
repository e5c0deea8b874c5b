"""Parts of a recording that are taken to be independent: sequences, or long blocks of time."""

from typing import NamedTuple

import numpy as np

from .._support.typing import Floats, Ints
from .grid import round_up
from .recording import Events, Recording, Spans

FEWEST = 10  # clusters; fewer say too little of their own spread, and hide its skew
FEW_EFFECTIVE = 4.0  # with fewer, Student's t is over 1.6 times the normal quantile
_MOST_SEQUENCES = 64  # more are pooled: that saves time, and widens a bound by under 7%
_MOST_BLOCKS = 30  # more would narrow the bounds a little, and be fooled by slower dependence
_LEAST_BLOCKS = 4  # even where they are too short
_REACHES_A_BLOCK = 5


class Clusters(NamedTuple):
    """Consecutive parts, in the order of sequences and then of time."""

    cuts: Events  # each of which ends a cluster; only its time and sequence count
    by_sequence: bool
    n_sequences: int  # that were observed
    n_long_blocks: float  # that the recording has room for

    @property
    def size(self) -> int:
        return len(self.cuts.times) + 1

    def at(self, sequences: Ints, times: Floats) -> Ints:
        return self.cuts.locate(sequences, times, after=False)

    def split(self, spans: Spans) -> tuple[Spans, Ints]:
        """The spans cut where clusters end, and the cluster of each."""
        if not self.by_sequence:
            spans = spans.cut_at(self.cuts)
        return spans, self.at(spans.sequence, (spans.start + spans.end) / 2)


def find_clusters(recording: Recording, reach: float) -> Clusters:
    """Sequences, if there are enough and a few do not hold most of the time.
    Otherwise blocks of equal observed time, each several times
    the `reach` of the kernels.
    """
    spans, sequences = recording.spans, np.unique(recording.spans.sequence)
    room = recording.exposure / (_REACHES_A_BLOCK * max(reach, recording.step))
    if len(sequences) >= FEWEST and effective_size(recording.sequence_exposures()) >= FEW_EFFECTIVE:
        groups = np.array_split(sequences, min(len(sequences), _MOST_SEQUENCES))
        last = np.array([group[-1] for group in groups[:-1]], dtype=np.int32)
        return Clusters(Events(np.full(len(last), np.inf), last, last), True, len(sequences), room)
    count = int(np.clip(room * (1 + 1e-9), _LEAST_BLOCKS, _MOST_BLOCKS))
    passed = np.r_[0.0, np.cumsum(spans.lengths)]
    # A little late, so that rounding does not decide about a span or an event that ends there.
    due = passed[-1] * (np.arange(1, count) / count + 1e-9)
    span = np.searchsorted(passed, due) - 1
    times = round_up(spans.start[span] + (due - passed[span]), recording.step)
    new = (np.diff(times, prepend=np.nan) != 0) | (np.diff(spans.sequence[span], prepend=-1) != 0)
    sequence = spans.sequence[span][new]
    return Clusters(Events(times[new], sequence, sequence), False, len(sequences), room)


def effective_size(amounts: Floats) -> Floats:
    """Of clusters that hold these `amounts`, (G, ...): as many equal ones would vary as much."""
    totals = amounts.sum(axis=0)
    squares = ((amounts / np.where(totals > 0, totals, 1.0)) ** 2).sum(axis=0)
    return np.divide(1, squares, out=np.full(np.shape(squares), np.inf), where=squares > 0)
