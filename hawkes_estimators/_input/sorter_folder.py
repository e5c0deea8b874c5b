"""The spikes in a folder that Kilosort or phy wrote."""

import errno
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .columns import Column, some
from .labels import encode, label_array
from .samples import is_fractional, seconds
from .sorter_labels import read_noise
from .sorter_params import read_sampling_rate

_TIMES = "spike_times.npy"
# Merges and splits change only the first. Kilosort 1 to 3 may leave it for phy to write.
_CLUSTERS = "spike_clusters.npy", "spike_templates.npy"
_PARTS = _TIMES, *_CLUSTERS, "params.py"


def find_sorter_folders(path: Path) -> list[Path]:
    """The folder that a path is or names a part of, or else those up to two levels below it."""
    folder = path.parent if path.name in _PARTS else path
    if (folder / _TIMES).is_file():
        return [folder]
    # SpikeInterface writes to <sorter>_output/sorter_output, which is two levels down.
    below = [found.parent for level in ("*", "*/*") for found in path.glob(f"{level}/{_TIMES}")]
    return sorted(
        folder
        for folder in below
        if not any(name.startswith(".") for name in folder.relative_to(path).parts)
    )


def from_sorter_folder(path: Any, nodes: Any, sampling_rate: float | None) -> pd.DataFrame:
    folder = _only_folder(os.fsdecode(path))
    samples, clusters = _read_spikes(folder)
    rate = sampling_rate or read_sampling_rate(folder / "params.py")
    if sampling_rate is None and is_fractional(samples):
        raise ValueError(
            f"{folder / _TIMES} holds fractions, where a sorter writes numbers of samples. If they "
            f"are seconds, pass sampling_rate=1. If they are samples, pass sampling_rate={rate!r}."
        )
    ids, codes = encode(Column(clusters, "The array of clusters", in_table=False))
    is_unit = ~np.isin(ids, read_noise(folder, ids, codes))
    if not is_unit.any():
        raise ValueError(f"Every cluster in {folder} is labelled noise, so no spikes are left.")
    if not is_unit.all():
        kept = is_unit[codes]
        samples, codes = samples[kept], (np.cumsum(is_unit, dtype=np.int32) - 1)[codes[kept]]
    labels = ids[is_unit] if nodes is None else label_array(nodes, "nodes")
    if len(labels) != is_unit.sum():
        raise ValueError(
            f"nodes has {len(labels)} labels, but {is_unit.sum()} clusters are not noise. It "
            "renames them in order; to choose among them, select rows of the result."
        )
    times = seconds(samples, rate)
    del samples  # before the next array of its size is made
    if (times[1:] < times[:-1]).any():
        order = np.argsort(times, kind="stable")
        times, codes = times[order], codes[order]
    events = pd.DataFrame({"time": times, "node": labels[codes]}, copy=False)
    events.attrs = {"nodes": labels.tolist(), "window": {}}
    return events


def _only_folder(name: str) -> Path:
    if not os.path.exists(name := os.path.expanduser(name)):
        raise FileNotFoundError(errno.ENOENT, "No such folder", name)
    folders = find_sorter_folders(path := Path(name))
    if len(folders) > 1:
        raise ValueError(
            f"{path} holds the output of several sorts: {some(list(map(str, folders)))}. Pass one "
            "of them."
        )
    if not folders and path.is_dir():
        raise ValueError(
            f"{path} is not a Kilosort or phy folder: it has no {_TIMES}. For another sorter's "
            "output, load it with SpikeInterface, and pass the sorting."
        )
    if not folders:
        raise ValueError(
            f"{path} is a file, not a Kilosort or phy folder with a {_TIMES}. Pass the folder, or "
            "read a table of events with read_events."
        )
    return folders[0]


def _read_spikes(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """The sample and the cluster of each spike."""
    name = next((name for name in _CLUSTERS if os.path.lexists(folder / name)), None)
    if name is None:
        raise ValueError(
            f"{folder} has neither {' nor '.join(_CLUSTERS)}, so its spikes belong to no cluster."
        )
    samples, clusters = _read_vector(folder / _TIMES), _read_vector(folder / name)
    if len(samples) != len(clusters):
        raise ValueError(
            f"{folder} has {len(samples):,} spikes in {_TIMES}, but {len(clusters):,} in {name}. "
            "The files are from different sorts, or one was edited."
        )
    if not len(samples):
        raise ValueError(f"{folder / _TIMES} holds no spikes.")
    if is_fractional(clusters):
        raise ValueError(f"{folder / name} holds fractions, which are not the ids of clusters.")
    if samples.dtype.kind == "u" and samples.dtype.itemsize == 8:
        # Kilosort can place a spike just before sample 0, which wraps around without a sign.
        samples = samples.view(samples.dtype.str.replace("u", "i"))
    return samples, clusters


def _read_vector(path: Path) -> np.ndarray:
    try:
        array = np.asarray(np.lib.format.open_memmap(path, mode="r"))  # which cannot unpickle
    except ValueError as error:
        raise ValueError(
            f"{path} is not a plain NumPy array of numbers. It is damaged, cut short, or pickled, "
            f"and pickles are never loaded. NumPy says: {error}"
        ) from None
    if array.dtype.kind not in "iuf" or sum(length > 1 for length in array.shape) > 1:
        raise ValueError(
            f"{path} must hold one number for each spike; got {array.dtype} of shape {array.shape}."
        )
    if array.dtype.kind == "f" and not np.isfinite(array).all():
        raise ValueError(f"{path} holds a missing (NaN) or infinite value.")
    return array.reshape(-1)
