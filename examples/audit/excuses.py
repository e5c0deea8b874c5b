"""Which warnings excuse a miss. Any warning that is not listed here excuses nothing."""

import re
from collections.abc import Iterable

import numpy as np

from .lags import Bools, Ints

_REJECTION = re.compile(r"No nonnegative parameters fit|reject the model")
_DISCLAIMER = re.compile(
    # The intervals may not hold...
    r"(may|might|do|does|need) not hold|no guarantee|loses? (their|its|the) guarantee"
    r"|voids the intervals|may (well )?miss the truth|Do not trust"
    # ...or the model or the data are wrong.
    r"|biases the rates|has (no|an) event for|look rounded|how shared input looks"
    r"|counts as background"
)
# These say that little can be learnt, or that the process grows. The intervals must still hold.
_NO_EXCUSE = re.compile(r"not identified|not (be )?stationary|still hold")
_ESTIMATE = re.compile(r"(exclude|outside).*estimate|estimate.*(outside|of 0)")
_NAMED_NODES = re.compile(r"[Nn]ode(?:s|\(s\))? (\d+(?:, \d+)*)( and \d+ more)?")
_OTHERS_TOO = re.compile(r"The same goes for ([\d, ]+)")


def denies_shared_kernel(message: str) -> bool:
    return "suits all nodes" in message


def rejects(message: str) -> bool:
    """Where the model is right this is itself an error, which the level must limit."""
    return bool(_REJECTION.search(message))


def disclaims(message: str) -> bool:
    return bool(_DISCLAIMER.search(message)) and not (
        _NO_EXCUSE.search(message) or rejects(message)
    )


def excuses_miss(message: str) -> bool:
    return rejects(message) or disclaims(message)


def doubts_estimate(message: str) -> bool:
    """This excuses an interval that leaves out its estimate, but not one that misses the truth."""
    return bool(_ESTIMATE.search(message))


def concerned(messages: Iterable[str], nodes: Ints) -> Bools:
    """The nodes that these warnings are about: those that each names, or else all."""
    found = np.zeros(len(nodes), bool)
    for message in messages:
        # The last list is the narrowest: "Nodes 1, 2 lack input. For node 2 the guarantee is lost."
        named, more = (_NAMED_NODES.findall(message) or [("", "")])[-1]
        if not named or more or denies_shared_kernel(message):
            return np.ones(len(nodes), bool)
        labels = re.findall(r"\d+", " ".join([named, *_OTHERS_TOO.findall(message)]))
        found |= np.isin(nodes, list(map(int, labels)))
    return found
