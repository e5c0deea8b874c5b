"""What a column's name says about what it holds."""

import re
from enum import Enum, auto
from typing import Any


class Meaning(Enum):
    TIME = auto()  # nothing but the time: "timestamp", "Time (s)"
    TIME_OF = auto()  # the time of something: "spike_time", "created_at"
    DATE = auto()
    UNIT = auto()  # a unit of time, or a word that often stands for one: "week", "start"
    OTHER_TIME = auto()  # a time, but seldom that of the event: "end_time", "updated"
    LABEL = auto()
    COUNT = auto()
    MEASUREMENT = auto()
    UNKNOWN = auto()


_TIME = (
    r"time(s|stamps?|utc|ms|sec|point)?|(date|unix)time|ts|stamp|onsets?"
    r"|zeit(stempel|punkt)?|uhrzeit|temps|heure|tiempo|hora|tijd|время|时间|時間|時刻"
)
_SCALE = (
    r"[mnuµμ]?s(ecs?)?|(milli|micro|nano)?seconds?|millis|min(ute)?s?|h(ou)?rs?|days?|weeks?"
    r"|months?|years?|doy|samples?|frames?|ticks?|steps?|utc|gmt|unix|m?jd"
)
_DATE = r"(?!.*(up|candi|vali|man)date)\w*dates?|datum|fecha|дата|日期|日付"
_DURATION = (
    r"durations?|dur|length|response|reaction|rt|latency|delay|lag|gap|delta|diff|interval|isi"
    r"|inter\w*|spent|taken|wait(ing)?|travel|service|processing|total|mean|avg|err(or)?|zone|tz"
    r"|timezone|(life|run|up|down|over)time|age|lap|hold|dwell"
)
_OTHER_TIME = (
    r"(end|stop|finish|last|update|modified|modification|birth|drop_?off|expir)(ed|d|y|es)?(time|date)?"
    r"|closed?|resolved|dob"
)
_LABEL = (
    r"(user|item|movie|order|trade|event|ev|line|row|log|uu|g|p)?ids?|no|nr|num(ber)?|row|line|key"
    r"|code|name|label|type|kind|class|category|group|node|unit|neuron|cell|cluster|channel|source"
    r"|target|src|dst|sender|receiver|user|item|device|station|sensor|trial|sequence|session|order"
)
_COUNT = r"n|counts?|cases|deaths"
_MEASUREMENT = (
    r"mag(nitude)?|m[lwb]|lat(itude)?|lon(g|gitude)?|depth|price|amount|size|volume|qty|quantity"
    r"|weight|amp(litude)?|rating|score|energy|mark|sign"
)


def plain(name: Any) -> str:
    """A header without its case, padding, quotes, comment sign or byte-order mark."""
    return str(name).removeprefix("ï»¿").strip("\ufeff\u200b\xa0 \t\r\n\"'#").casefold()


def words(name: Any) -> list[str]:
    """The words of "startTime", "start_time" or "Start time" alike."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", str(name)[:200])
    return re.findall(r"[^\W\d_]+", plain(spaced))


def meaning(name: Any) -> Meaning:
    parts = words(name)

    def has(pattern: str) -> bool:
        return any(re.fullmatch(pattern, word) for word in parts)

    def has_only(pattern: str) -> bool:
        return all(re.fullmatch(pattern, word) for word in parts)

    if has(_TIME) and has_only(f"{_TIME}|{_SCALE}|date|epoch|local|in|h|d"):
        return Meaning.TIME
    if parts in (["latency"], ["age"]):  # the time of an event, in EEG and in survival studies
        return Meaning.UNIT
    if has(_DURATION) and not has(r"timestamp|datetime|date|at"):
        return Meaning.MEASUREMENT
    if has(_OTHER_TIME):
        return Meaning.OTHER_TIME
    if has(_COUNT):
        return Meaning.COUNT
    if has(rf"{_TIME}|\w+time(s|stamp)?|created|occurred|when") or parts[1:][-1:] == ["at"]:
        return Meaning.TIME_OF
    if has("t") and has_only(f"t|{_SCALE}|start|event|spike"):
        return Meaning.TIME_OF
    for pattern, found in [
        (_DATE, Meaning.DATE),
        (_MEASUREMENT, Meaning.MEASUREMENT),
        (f"{_SCALE}|start|begin|elapsed|clock|arrival", Meaning.UNIT),
        (_LABEL, Meaning.LABEL),
    ]:
        if has(pattern):
            return found
    return Meaning.UNKNOWN
