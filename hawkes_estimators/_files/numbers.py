"""Numbers with a decimal comma, or with their digits grouped."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

_GROUPING = "[ '\u2019\xa0\u202f\u2009_]"
_EXPONENT = r"([eE][-+]?\d+)?"
_GROUPED = re.compile(rf"[-+]?\d{{1,3}}({_GROUPING}\d{{3}})*([.,](\d{{3}}{_GROUPING})*\d*)?")
_PATTERNS = {
    ".": re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}((,\d\d)*,\d{{3}})+)(\.\d*)?|\.\d+){_EXPONENT}", re.ASCII
    ),
    ",": re.compile(rf"[-+]?((\d+|[1-9]\d{{0,2}}(\.\d{{3}})+)(,\d*)?|,\d+){_EXPONENT}", re.ASCII),
}


def _bare(text: str) -> str:
    text = text.strip("=\"'").replace("\u2212", "-")
    return re.sub(_GROUPING, "", text) if _GROUPED.fullmatch(text) else text


def decimal_marks(texts: Sequence[str]) -> list[str]:
    """The marks under which every text is a number. A lone point is taken as a decimal one."""
    bare = [_bare(text) for text in texts if text]
    marks = [mark for mark, pattern in _PATTERNS.items() if all(map(pattern.fullmatch, bare))]
    return marks[:1] if not any("," in text for text in bare) else marks


def read_numbers(texts: Sequence[str], decimal: str | None, title: str) -> np.ndarray | None:
    """None if they are not all numbers. Empty texts become NaN."""
    marks = decimal_marks(texts)
    if decimal is not None:
        marks = [decimal] if all(_PATTERNS[decimal].fullmatch(_bare(t)) for t in texts if t) else []
    if len(marks) > 1:
        example = next(text for text in texts if "," in text)
        raise ValueError(
            f"{title} has ambiguous numbers such as {example!r}: the comma may mark decimals or "
            "thousands. Set decimal=',' or decimal='.'."
        )
    if not marks:
        return None
    grouping = "," if marks == ["."] else "."
    plain = [_bare(text).replace(grouping, "").replace(",", ".") or "nan" for text in texts]
    whole = all(re.fullmatch(r"[-+]?\d{1,19}", text) for text in plain)
    return (
        np.asarray(pd.to_numeric(plain)) if whole else np.array(plain, dtype=object).astype(float)
    )
