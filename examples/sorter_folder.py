"""Save spikes as a spike sorter would, to try out `to_events` without a recording."""

from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd


def write_phy_folder(
    folder: str | Path,
    spikes: pd.DataFrame | np.ndarray,
    sampling_rate: float = 30000,
    noise: Collection[int] = (),
) -> Path:
    """`spikes` has two columns: the time in seconds, and the cluster as a whole number."""
    (folder := Path(folder)).mkdir(parents=True, exist_ok=True)
    rows = np.asarray(spikes, dtype=np.float64)
    times, clusters = rows[np.argsort(rows[:, 0], kind="stable")].T
    np.save(folder / "spike_times.npy", np.rint(times * sampling_rate).astype(np.int64))
    np.save(folder / "spike_clusters.npy", clusters.astype(np.int32))
    (folder / "params.py").write_text(f"dtype = 'int16'\nsample_rate = {float(sampling_rate)}\n")
    labels = [f"{k:.0f}\t{'noise' if k in noise else 'good'}\n" for k in np.unique(clusters)]
    (folder / "cluster_group.tsv").write_text("cluster_id\tgroup\n" + "".join(labels))
    return folder
