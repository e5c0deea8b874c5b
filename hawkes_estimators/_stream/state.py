"""A stream as builtins and arrays. Stored streams depend on the names of the parts' fields."""

from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from .._confidence.wealth import Plan, WealthSums
from .._events.bins import Bins
from .._events.recording import Events
from .._features.carried import Carried
from .._input import Schema
from .changes import Before, Change
from .detector import Detector
from .ladder import Ladder
from .regime import Regime
from .rounds import Backlog
from .running_fit import RunningFit
from .settings import Settings
from .snapshots import Snapshot
from .stream import Stream
from .targets import Target
from .watch import Watch

# What each field holds, if it is neither a builtin nor an array.
_PARTS: dict[str, Any] = {
    "settings": Settings,
    "bins": Bins,
    "backlog": Backlog,
    "carried": Carried,
    "events": Events,
    "targets": Target,
    "changes": Change,
    "regime": Regime,
    "fit": RunningFit,
    "ladder": Ladder,
    "block": WealthSums,
    "plan": Plan,
    "detector": Detector,
    "before": Before,
    "watch": Watch,
    "snapshots": Snapshot,
}


def to_state(value: Any) -> Any:
    if isinstance(value, Schema):
        return value.to_state()
    if isinstance(value, list):
        return [to_state(each) for each in value]
    if is_dataclass(value):
        return {each.name: to_state(getattr(value, each.name)) for each in fields(value)}
    if isinstance(value, tuple):
        return {name: to_state(each) for name, each in zip(value._fields, value, strict=True)}  # type: ignore[attr-defined]
    return value.item() if isinstance(value, np.generic) else value


def from_state(state: dict[str, Any]) -> Stream:
    parts = {name: _restore(name, value) for name, value in state.items()}
    parts["schema"] = Schema.from_state(state["schema"])
    return Stream(**parts)


def _restore(name: str, value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return np.array(value)  # a memory map may be read-only
    if name not in _PARTS or value is None:
        return value
    if isinstance(value, list):
        return [_restore(name, each) for each in value]
    return _PARTS[name](**{field: _restore(field, each) for field, each in value.items()})
