"""Node and sequence labels, as integer codes into an array of the labels themselves."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._support.typing import Ints
from .._support.warn import warn_of_data
from .columns import SHEET_ERROR, Column, from_pandas, is_blank, some

MAX_NODES = 5000


class Coded(NamedTuple):
    labels: np.ndarray
    codes: Ints  # int32, never the caller's memory


def encode(column: Column, *, keep_order: bool = False) -> Coded:
    """The sorted labels that occur, and each row's place among them."""
    values = column.values
    if values.dtype.kind in "iuf" and (coded := _encode_small(values)) is not None:
        return coded
    if values.dtype.kind == "c":
        raise ValueError(f"Complex data not supported. {column.title} must hold labels.")
    if isinstance(values, pd.Categorical):
        codes, found = values.codes, values.categories.to_numpy()
    else:
        try:
            codes, found = pd.factorize(values)
        except TypeError as error:
            raise TypeError(
                f"{column.title} holds something that cannot be a label ({error}): the argument "
                "must be a string, a number or another hashable value."
            ) from None

    used = np.zeros(len(found) + 1, dtype=bool)  # the last entry stands for code -1, missing
    used[codes] = True
    labels = tidy(np.asarray(found)[used[:-1]])
    invalid = np.zeros_like(used)
    invalid[-1] = used[-1]
    invalid[:-1][used[:-1]] = np.isinf(labels) if labels.dtype.kind == "f" else is_blank(labels)
    if invalid.any():
        _refuse_missing(column, invalid[codes])
    ordered = keep_order and getattr(values, "ordered", False)
    order = np.arange(len(labels)) if ordered else sort_order(labels)
    rank = np.zeros(len(used), dtype=np.int32)
    rank[np.flatnonzero(used)[order]] = np.arange(len(labels))
    return Coded(labels[order], rank[codes])


def _encode_small(values: np.ndarray) -> Coded | None:
    """Whole numbers in a short range need neither hashing nor sorting."""
    with np.errstate(invalid="ignore"):
        codes = values.astype(np.int32)
    low, high = int(codes.min()), int(codes.max())
    if high - low > max(len(codes), 2**16) or not (codes == values).all():
        return None
    if low:
        codes -= low
    used = np.zeros(high - low + 1, dtype=bool)
    for start in range(0, len(codes), 2**16):  # usually the first block has every label
        used[codes[start : start + 2**16]] = True
        if used.all():
            return Coded(np.arange(low, high + 1), codes)
    return Coded(np.flatnonzero(used) + low, (np.cumsum(used, dtype=np.int32) - 1)[codes])


def _refuse_missing(column: Column, invalid: np.ndarray) -> None:
    first = int(np.argmax(invalid))
    if isinstance(value := column.values[first], float | np.floating) and np.isinf(value):
        column.refuse(first, f"an infinite value ({value})", "Labels must be finite.")
    advice = "Drop or fill those rows. For a label spelt NA, read with keep_default_na=False."
    if invalid.all():
        advice = "It is all empty. If lines end with a separator, read with index_col=False."
    column.refuse(first, "a missing value (NaN)", advice)


def tidy(labels: np.ndarray) -> np.ndarray:
    """Labels as int64 where they are whole numbers, and as objects where they are not numbers."""
    kind = labels.dtype.kind
    if kind in "Mm":
        return pd.Index(labels).to_numpy(dtype=object)
    if kind in "UST":
        return (labels.astype(str) if kind == "S" else labels).astype(object)
    if kind == "O":
        inferred = pd.api.types.infer_dtype(labels, skipna=False)
        if inferred == "boolean":
            return labels.astype(bool)
        if inferred == "integer" and -(2**63) <= labels.min() <= labels.max() < 2**63:
            return labels.astype(np.int64)
        if inferred in ("floating", "mixed-integer-float"):
            return tidy(labels.astype(np.float64))
        if inferred in ("datetime64", "timedelta64"):
            return tidy(np.array(labels.tolist()))
        return np.fromiter((str(v) if isinstance(v, str) else v for v in labels), dtype=object)
    if kind == "f":
        labels = labels.astype(np.float64)
        whole = ((labels == np.floor(labels)) & (np.abs(labels) < 2.0**63)).all()
        return labels.astype(np.int64) if whole else labels
    return labels.astype(np.int64) if kind != "b" and (labels < 2**63).all() else labels.copy()


def sort_order(labels: np.ndarray) -> Ints:
    try:
        return np.argsort(labels)
    except TypeError:  # mixed types have no order of their own
        keys = [(isinstance(label, str), str(label)) for label in labels]
        return np.array(sorted(range(len(keys)), key=keys.__getitem__))


def label_array(labels: Any, name: str) -> np.ndarray:
    """Distinct labels that the user lists, in the user's order."""
    labels = labels.to_pylist() if hasattr(labels, "to_pylist") else labels  # from Arrow
    if isinstance(labels, pd.Series | pd.Index) and not isinstance(labels, pd.MultiIndex):
        labels = from_pandas(labels)
    unordered = isinstance(labels, str | bytes | set | frozenset | Mapping)
    if unordered or not isinstance(labels, Iterable) or getattr(labels, "ndim", 1) != 1:
        raise ValueError(f"{name} must be a list of labels, in order; got {labels!r}.")
    array = labels if isinstance(labels, np.ndarray) else np.fromiter(labels, dtype=object)
    if not len(array) or is_blank(array).any():
        raise ValueError(f"{name} must hold at least one label, and no missing ones.")
    array = tidy(array)
    try:
        repeated = lookup(array, array) != np.arange(len(array))
    except TypeError:
        raise ValueError(f"{name} must be a flat list of labels; got {labels!r}.") from None
    if repeated.any():
        raise ValueError(f"{name} repeats the label {array[repeated].tolist()[0]!r}.")
    return array


def lookup(labels: np.ndarray, known: np.ndarray) -> Ints:
    """The place of each label among the known ones, or -1."""
    places = dict(zip(known.tolist(), range(len(known)), strict=True))
    return np.fromiter(map(places.get, labels.tolist(), repeat(-1)), np.int32, len(labels))


def recode(codes: Ints, places: Ints) -> Ints:
    return codes if np.array_equal(places, np.arange(len(places))) else places[codes]


def spelling(label: Any) -> str:
    return " ".join(unicodedata.normalize("NFKC", str(label)).split()).casefold()


def warn_if_untidy(labels: np.ndarray, title: str) -> None:
    """Text labels are taken as they are, so say when they look like accidents."""
    if labels.dtype != object:
        return
    spellings = np.fromiter(map(spelling, labels), dtype=object)
    alike = labels[lookup(spellings, spellings) != np.arange(len(labels))]
    text = [label for label in labels.tolist() if isinstance(label, str)]
    if len(alike):
        twins = labels[spellings == spelling(alike[0])].tolist()
        warn_of_data(
            f"{title} has labels that differ only by case, spaces or type, such as {some(twins)}. "
            "They are kept apart; if they mean the same, clean the column first."
        )
    elif padded := [label for label in text if label != label.strip()]:
        warn_of_data(
            f"{title} has labels padded with spaces ({some(padded)}), which are kept. Strip them, "
            "or read the file with skipinitialspace=True."
        )
    if errors := list(filter(re.compile(SHEET_ERROR).fullmatch, text)):
        warn_of_data(f"{title} has spreadsheet errors ({some(errors)}), which are read as labels.")
