"""What a check has found, and how findings become warnings."""

from enum import Enum, auto
from typing import NamedTuple

from .._support.warn import warn
from ..exceptions import DataWarning, ModelWarning


class Fault(Enum):
    """What a fit can find wrong."""

    NODES_IN_Y = auto()
    GAPS_AS_TIMES = auto()
    ROUNDED_TIMES = auto()
    POLLED_NODES = auto()
    SEEDED_SEQUENCES = auto()
    OPEN_ENDS = auto()
    NO_EMPTY_SEQUENCES = auto()
    SHARED_SILENCE = auto()
    REPEATS = auto()
    TIES = auto()
    SILENT_NODES = auto()
    OVERDISPERSION = auto()
    SHARED_STEPS = auto()
    MISSING_HISTORY = auto()
    OVERFITTED_KERNEL = auto()
    SEARCH_AT_EDGE = auto()
    WRONG_TIME_SCALE = auto()
    UNSTABLE = auto()


class Finding(NamedTuple):
    """Whole sentences: what is wrong, and what to do. A remedy must suit the model at hand."""

    problem: str
    remedy: str = ""
    category: type[UserWarning] = ModelWarning
    nodes: frozenset[int] = frozenset()  # where another check needs to know them

    @classmethod
    def of_data(cls, problem: str, remedy: str = "") -> "Finding":
        return cls(problem, remedy, DataWarning)

    def __str__(self) -> str:
        return f"{self.problem} {self.remedy}".rstrip()

    def warn(self) -> None:
        warn(str(self), self.category)
