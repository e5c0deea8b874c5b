"""Formats that name and type their own columns: JSON Lines and Parquet."""

import io
import json
import re

import numpy as np
import pandas as pd

from .unpack import check_size

_BYTES_A_CELL = 8
_JSON = re.compile(
    rb'\s*(.*\n){0,2}\{\s*"[^"]'  # an object, perhaps below a comment
    rb'|\s*\[\s*(["\[{]|[-\d.e]+\s*[,\]].*\]\s*\n)'  # a list, and not a log's "[date]"
)


def is_json(data: bytes) -> bool:
    return _JSON.match(data) is not None


def read_json_lines(data: bytes, skipped: int) -> tuple[pd.DataFrame, np.ndarray]:
    """The table, and the line of each row."""
    records = {}
    for number, line in enumerate(io.StringIO(data.decode()), skipped + 1):
        if line.isspace():
            continue
        try:
            record = json.loads(line)
        except (ValueError, RecursionError):
            raise ValueError(
                f"The file looks like JSON Lines, but line {number} is no whole JSON value: "
                f"{line.strip()[:60]!r}. Fix or remove it."
            ) from None
        if not isinstance(record, dict):
            raise ValueError(
                f"The file is JSON, but line {number} is not an object of named values. Load it "
                "with pandas.read_json(path, lines=True)."
            )
        if nested := [key for key, value in record.items() if isinstance(value, list | dict)]:
            raise ValueError(
                f"The file is nested JSON: on line {number}, {nested[0]!r} holds a list or an "
                "object, and only flat JSON Lines are read. Load it with "
                "pandas.read_json(path, lines=True). Then pandas.json_normalize spreads objects "
                "over columns, and DataFrame.explode spreads lists over rows."
            )
        records[number] = record
    return pd.DataFrame(list(records.values())), np.array(list(records))


def read_parquet(data: bytes, max_bytes: int) -> pd.DataFrame:
    try:
        import pyarrow as pa
        from pyarrow import parquet
    except ImportError:
        raise ImportError(
            "The file is Parquet, which needs the parquet extra: pip install pyarrow."
        ) from None

    damaged = "The Parquet file is damaged or cut short: {}"
    try:
        about = parquet.read_metadata(pa.BufferReader(data))
    except (pa.ArrowException, OSError) as error:
        raise ValueError(damaged.format(" ".join(str(error).split()))) from None
    # Repeated values are stored once, so the stored size alone would say too little.
    stored = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
    check_size(max(stored, _BYTES_A_CELL * about.num_rows * about.num_columns), max_bytes)
    try:
        frame = pd.read_parquet(io.BytesIO(data), engine="pyarrow")
    except (pa.ArrowException, OSError, ValueError) as error:
        raise ValueError(damaged.format(" ".join(str(error).split()))) from None
    index = frame.index
    if index.names == [None] and index.dtype.kind in "fMm" and "time" not in frame:
        index = frame.index = index.rename("time")
    return frame.reset_index(drop=index.names == [None] or index.name in frame.columns)
