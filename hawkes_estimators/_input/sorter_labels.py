"""Which clusters in a sorter's folder are labelled noise."""

import csv
import re
from pathlib import Path

import numpy as np

from .._support.typing import Ints
from .._support.warn import warn_of_data
from .sorter_params import read_ascii

# The first file that has a kind of label gives all labels of that kind. phy keeps the user's in
# cluster_group.tsv, once called cluster_groups.csv, and only reports them in cluster_info.tsv.
_LABEL_FILES = (
    "cluster_group.tsv",
    "cluster_groups.tsv",
    "cluster_group.csv",
    "cluster_groups.csv",
    "cluster_KSLabel.tsv",
    "cluster_info.tsv",
    "cluster_info.csv",
)
_REPORT = "cluster_info"
_IDS = "clusterid", "id"
_MANUAL, _AUTOMATIC = "group", "kslabel"
_NO_VERDICT = "", "unsorted", "nan", "none"
_WHOLE = re.compile(r"([-+]?\d+)([.,]0*)?")

Rows = dict[int, dict[str, str]]  # by cluster, then by column


def read_noise(folder: Path, ids: np.ndarray, codes: Ints) -> list[int]:
    """The clusters labelled noise: by the user, or by the sorter where the user gave no verdict."""
    labels: dict[str, dict[int, str]] = {}
    for path in (folder / name for name in _LABEL_FILES):
        kinds = [kind for kind in (_MANUAL, _AUTOMATIC) if kind not in labels]
        if not kinds or not path.is_file() or not (rows := _read_rows(path)):
            continue
        found = {
            kind: {cluster: row[kind] for cluster, row in rows.items()}
            for kind in kinds
            if kind in next(iter(rows.values()))
        }
        has_noise = any("noise" in own.values() for own in found.values())
        if has_noise and path.stem == _REPORT and _is_stale(rows, ids, codes):
            warn_of_data(
                f"{path} counts other spikes than the folder holds, as after a new sort, so its "
                "labels of noise are ignored. If so, delete it. If they still hold, save it as "
                "cluster_group.tsv."
            )
        else:
            labels |= found
    verdicts = {
        cluster: label
        for kind in (_AUTOMATIC, _MANUAL)
        for cluster, label in labels.get(kind, {}).items()
        if label not in _NO_VERDICT
    }
    return [cluster for cluster, label in verdicts.items() if label == "noise"]


def _is_stale(rows: Rows, ids: np.ndarray, codes: Ints) -> bool:
    """Kilosort leaves phy's report in place when it sorts again, and numbers the clusters anew."""
    counts = dict(zip(ids.tolist(), np.bincount(codes).tolist(), strict=True))
    return any(
        int(stated[1]) != counts.get(cluster, 0)
        for cluster, row in rows.items()
        if (stated := _WHOLE.fullmatch(row.get("nspikes", "")))
    )


def _read_rows(path: Path) -> Rows:
    """Cells in lower case. Lines that cannot be read matter only if they speak of noise."""
    rows: Rows = {}
    header: list[str] = []
    separator = None
    for number, line in enumerate(read_ascii(path).lower().splitlines(), 1):
        if line.lstrip().startswith("#"):
            continue
        if not header:
            separator = next((mark for mark in "\t;,|" if mark in line), None)
        cells = line.split() if separator is None else next(csv.reader([line], delimiter=separator))
        cells = [cell.strip(" \t\"'") for cell in cells]
        is_header = not header and bool(header := _header(cells, path))
        row = dict(zip(header, cells + [""] * len(header), strict=False))
        cluster = _WHOLE.fullmatch(next((row[name] for name in _IDS if name in row), ""))
        if cluster and not any(cells[len(header) :]):
            rows[int(cluster[1])] = row
        elif "noise" in re.split(r"\W+", line) and not is_header:
            raise ValueError(
                f"Line {number} of {path} speaks of noise, but cannot be read as the label of a "
                "cluster. The file needs the columns cluster_id and group, separated by a tab."
            )
    return rows


def _header(cells: list[str], path: Path) -> list[str]:
    """The names of the columns, without spaces or underscores, if the table starts here."""
    names = [re.sub(r"[ ._]", "", cell) for cell in cells]
    if set(names) & set(_IDS) and (set(names) & {_MANUAL, _AUTOMATIC} or path.stem == _REPORT):
        return names
    # Scripts write the two columns under names of their own, or under none.
    kind = _AUTOMATIC if "KSLabel" in path.name else _MANUAL
    return [_IDS[0], kind] if len(cells) == 2 and _WHOLE.fullmatch(cells[0]) else []
