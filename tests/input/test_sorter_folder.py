import ast
import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from examples.sorter_folder import write_phy_folder
from hawkes_estimators import HawkesMLE, jitter_edges, read_events, to_events
from hawkes_estimators.exceptions import DataWarning

SAMPLES, CLUSTERS = np.array([15000, 30000, 45000, 60000]), np.array([7, 0, 3, 7])
ROWS = [(0.5, 7), (1.0, 0), (1.5, 3), (2.0, 7)]
GROUP, KS, INFO = "cluster_group.tsv", "cluster_KSLabel.tsv", "cluster_info.tsv"
TIMES, PARAMS = "spike_times.npy", "params.py"


def rows(X):
    return list(X.itertuples(index=False, name=None))


def write(folder, files=None):
    """A minimal folder with these files changed, where None leaves one out."""
    folder.mkdir(parents=True, exist_ok=True)
    usual = {TIMES: SAMPLES, "spike_clusters.npy": CLUSTERS, PARAMS: "sample_rate = 30000."}
    for name, content in (usual | (files or {})).items():
        if isinstance(content, np.ndarray):
            np.save(folder / name, content)
        elif content is not None:
            (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def advised_rates(error):
    return [float(rate) for rate in re.findall(r"sampling_rate=(\d+)", str(error.value))]


@pytest.mark.parametrize("dtype", ["u8", ">u8", "i8", "i4", "u4", "f8"])
@pytest.mark.parametrize("shape", [(-1,), (-1, 1), (1, -1)])
def test_arrays_as_any_version_saves_them(tmp_path, dtype, shape):
    samples, clusters = (
        np.asfortranarray(array.astype(dtype).reshape(shape)) for array in (SAMPLES, CLUSTERS)
    )
    X = to_events(write(tmp_path, {TIMES: samples, "spike_clusters.npy": clusters}))
    assert rows(X) == ROWS
    assert X.dtypes.to_dict() == {"time": np.float64, "node": np.int64}
    assert X.attrs == {"nodes": [0, 3, 7], "window": {}}


def test_curated_clusters_come_before_templates(tmp_path):
    templates = {"spike_templates.npy": np.array([1, 1, 2, 2], dtype="u4")}
    assert rows(to_events(write(tmp_path / "a", templates))) == ROWS
    X = to_events(write(tmp_path / "b", templates | {"spike_clusters.npy": None}))
    assert X.node.tolist() == [1, 1, 2, 2]


@pytest.mark.parametrize("dtype", ["i8", "u8", ">u8"])
def test_spikes_before_the_first_sample(tmp_path, dtype):
    X = to_events(write(tmp_path, {TIMES: np.array([3, 6, -3, 2**40]).astype(dtype)}))
    assert rows(X) == [(-0.0001, 3), (0.0001, 7), (0.0002, 0), (2**40 / 30000, 7)]


@given(
    st.lists(st.tuples(st.integers(-60, 2**40), st.integers(0, 5)), min_size=1),
    st.sets(st.integers(0, 6)),
    st.sampled_from([20000, 30000.185, 24414.0625]),
)
def test_any_spikes_come_back(tmp_path_factory, spikes, noise, rate):
    noise -= {spikes[0][1]}
    spikes = [(sample / rate, cluster) for sample, cluster in spikes]
    X = to_events(write_phy_folder(tmp_path_factory.mktemp("sorted"), spikes, rate, noise))
    assert sorted(rows(X)) == sorted(row for row in spikes if row[1] not in noise)
    assert X.time.is_monotonic_increasing
    assert X.attrs["nodes"] == sorted({cluster for _, cluster in spikes} - noise)


@pytest.mark.parametrize(
    "params",
    [
        "dat_path = 'a.bin'\r\noffset = 0\r\nsample_rate = 30000.\r\nhp_filtered = False",
        "sample_rate=3e4  # not 25000\n# sample_rate = 1",
        "sample_rate = 3.000000e+04",
        "dat_path = 'C:\\Users\\new\\x.bin'\nsample_rate = 30000\n",
        "dat_path = 'D:\\data\\spikes.bin'\nsample_rate = 30000\n",
        "dat_path = /data/o'brien.bin\n  sample_rate = 30000\n",
        "dat_path = [\n  WindowsPath('a'),\n]\nsample_rate = np.float64(30000.0)",
        "sample_rate = int('30000')",
        "fs = 30 * 1000; sample_rate: float = fs",
        "SAMPLE_RATE = 60_000 / 2",
        "sample_rate = 1\nsample_rate = 30000\nlfp_sample_rate = 2500",
        'sample_rate = 30000\n"""\nsample_rate = 1\n"""',
        "\ufeffsample_rate = 30000",
        "dat_path = 'Mäuse'\nsample_rate = 30000".encode("cp1252"),
        "dat_path = 'Mäuse'\r\nsample_rate = 30000".encode("utf-16"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_the_rate_however_it_is_written(tmp_path, params):
    assert rows(to_events(write(tmp_path, {PARAMS: params}))) == ROWS


@pytest.mark.parametrize(
    "params",
    [
        None,
        "",
        "# sample_rate = 30000",
        *(
            f"sample_rate = {value}"
            for value in ("", 0, -1, None, True, "30,000", "30 kHz", "1e999", "1 / 0", "f(2)", "fs")
        ),
        "sample_rate = 15000\nsample_rate *= 2",
        "sample_rate = 15000\nif fast:\n    sample_rate = 30000",
        "path = 'C:\\Users'\nsample_rate = 15000\nif fast:\n    sample_rate = 30000",
    ],
)
def test_a_rate_that_is_not_given_plainly_is_asked_for(tmp_path, params):
    with pytest.raises(ValueError, match=r"params\.py") as error:
        to_events(write(tmp_path, {PARAMS: params}))
    assert rows(to_events(tmp_path, sampling_rate=advised_rates(error)[0])) == ROWS


def test_a_given_rate_replaces_the_saved_one(tmp_path):
    assert to_events(write(tmp_path), sampling_rate=15000).time.tolist() == [1, 2, 3, 4]


def test_times_that_were_saved_as_seconds(tmp_path):
    with pytest.raises(ValueError, match="holds fractions") as error:
        to_events(write(tmp_path, {TIMES: SAMPLES / 30000}))
    if_seconds, if_samples = advised_rates(error)
    assert rows(to_events(tmp_path, sampling_rate=if_seconds)) == ROWS
    assert to_events(tmp_path, sampling_rate=if_samples).time[0] == 0.5 / 30000


def test_nothing_in_the_folder_is_run(tmp_path):
    trace = tmp_path / "trace"

    class Touch:
        def __reduce__(self):
            return Path.touch, (trace,)

    params = f"open({str(trace)!r}, 'w')\nsample_rate = 30000"
    assert rows(to_events(write(tmp_path, {PARAMS: params}))) == ROWS
    with pytest.raises(ValueError, match="pickles are never loaded"):
        to_events(write(tmp_path, {TIMES: np.array([Touch()] * 4)}))
    assert not trace.exists()


@pytest.mark.parametrize(
    ("files", "noise"),
    [
        ({GROUP: "cluster_id\tgroup\n0\tmua\n3\tnoise\n9\tgood\n"}, {3}),
        ({GROUP: "\ufeffcluster_id\tgroup\r\n0\t\r\n\r\n3\t Noise \r\n7\r\n"}, {3}),
        ({GROUP: "cluster_id\tgroup\n3\tNOISE\n".encode("utf-16")}, {3}),
        ({GROUP: '"","group","cluster_id"\n"0","noise",3.0\n'}, {3}),
        ({GROUP: "3 noise\n7 good"}, {3}),
        ({GROUP: "cluster\tquality\n3\tnoise\n"}, {3}),
        ({GROUP: "cluster_id\tgroup\n3\tnoise\n3\tgood\n7\tnot noise\n"}, set()),
        ({GROUP: "", KS: "cluster_id\tKSLabel\n"}, set()),
        ({"cluster_groups.csv": "cluster_id\tgroup\n3\tnoise\n"}, {3}),
        ({"cluster_groups.csv": "cluster_id,group\n3,noise\n"}, {3}),
        ({INFO: "id\tKSLabel\tgroup\tn_spikes\n0\tnoise\t\t1\n7\tgood\tnoise\t2\n"}, {0, 7}),
        ({INFO: "Cluster ID;noise;Group\n3;0.5;noise\n"}, {3}),
        ({INFO: "cluster_id\tch\tplugin\n3\t1\tnoise\n"}, set()),
        # The user's verdict comes before the sorter's, and phy's own file before older ones.
        (
            {
                GROUP: "cluster_id\tgroup\n0\tgood\n3\tunsorted\n",
                KS: "cluster_id\tKSLabel\n0\tnoise\n3\tnoise\n7\tmua\n",
            },
            {3},
        ),
        (
            {
                GROUP: "cluster_id\tKSLabel\n0\tnoise\n3\tgood\n",
                "cluster_groups.csv": "cluster_id\tgroup\n0\tgood\n3\tnoise\n",
            },
            {3},
        ),
        (
            {
                GROUP: "cluster_id\tgroup\n3\tnoise\n",
                "cluster_groups.csv": "cluster_id\tgroup\n0\tnoise\n",
                INFO: "cluster_id\tgroup\n3\tgood\n7\tnoise\n",
            },
            {3},
        ),
    ],
)
def test_which_clusters_are_noise(tmp_path, files, noise):
    X = to_events(write(tmp_path, files))
    assert rows(X) == [row for row in ROWS if row[1] not in noise]
    assert X.attrs["nodes"] == sorted({0, 3, 7} - noise)


def test_a_report_from_an_earlier_sort(tmp_path):
    files = {
        GROUP: "cluster_id\tKSLabel\n3\tgood\n",
        INFO: "cluster_id\tgroup\tn_spikes\n3\tnoise\t812\n",
    }
    with pytest.warns(DataWarning, match=f"delete it.* save it as {GROUP}"):
        assert rows(to_events(write(tmp_path, files))) == ROWS
    (tmp_path / INFO).unlink()
    assert rows(to_events(tmp_path)) == ROWS
    assert to_events(write(tmp_path, files | {GROUP: files[INFO]})).attrs["nodes"] == [0, 7]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({TIMES: None}, "not a Kilosort or phy folder"),
        ({"spike_clusters.npy": None}, "neither spike_clusters.npy nor"),
        ({TIMES: SAMPLES[:3]}, "3 spikes in spike_times.npy, but 4 in spike_clusters.npy"),
        ({TIMES: SAMPLES[:0], "spike_clusters.npy": CLUSTERS[:0]}, "no spikes"),
        ({TIMES: SAMPLES.reshape(2, 2)}, "one number for each spike"),
        ({TIMES: SAMPLES.astype(str)}, "one number for each spike"),
        ({TIMES: SAMPLES * np.nan}, "missing"),
        ({TIMES: b""}, "damaged"),
        ({TIMES: b"version https://git-lfs"}, "damaged"),
        ({"spike_clusters.npy": CLUSTERS / 2}, "not the ids of clusters"),
        ({GROUP: "cluster_id\tgroup\n0\tnoise\n3\tnoise\n7\tnoise"}, "Every cluster .* noise"),
        ({GROUP: "cluster_id\tgroup\n0\tgood\n3 noise"}, "Line 3 of .*cluster_group.tsv"),
        ({GROUP: "cluster_id\ta\tb\n3\tgood\tnoise"}, "columns cluster_id and group"),
    ],
)
def test_broken_folders(tmp_path, files, message):
    with pytest.raises(ValueError, match=message):
        to_events(write(tmp_path, files))


def test_a_copy_that_was_cut_short(tmp_path):
    whole = (write(tmp_path) / TIMES).read_bytes()
    for length in (7, 40, len(whole) - 8):
        with pytest.raises(ValueError, match="cut short"):
            to_events(write(tmp_path, {TIMES: whole[:length]}))


def test_ways_to_name_the_folder(tmp_path, monkeypatch):
    folder = write(tmp_path / "kilosort [4]" / "sorter_output")
    write(tmp_path / ".backup")
    monkeypatch.chdir(folder)
    monkeypatch.setenv("HOME", str(tmp_path))
    for path in (f"{folder}/", folder / TIMES, PARAMS, ".", folder.parent, tmp_path, "~"):
        assert rows(to_events(path)) == ROWS
    for path in ("", "absent", tmp_path / PARAMS):
        with pytest.raises(FileNotFoundError):
            to_events(path)
    (table := folder / "events.csv").write_text("time,node\n0.5,a\n")
    with pytest.raises(ValueError, match="read_events"):
        to_events(table)
    assert rows(read_events(table)) == [(0.5, "a")]


def test_several_sorts_are_not_chosen_among(tmp_path):
    folders = [write(tmp_path / "imec0"), write(tmp_path / "imec1" / "kilosort4")]
    with pytest.raises(ValueError, match="several sorts") as error:
        to_events(tmp_path)
    named = ast.literal_eval(re.search("'.*'", str(error.value))[0])
    assert [rows(to_events(name)) for name in named] == [ROWS, ROWS]
    for several in (folders, named, dict(enumerate(folders))):
        with pytest.raises(ValueError, match="one sorter's folder at a time"):
            to_events(several)


def test_nodes_rename_the_clusters(tmp_path):
    assert to_events(write(tmp_path), nodes=list("abc")).node.tolist() == list("cabc")
    with pytest.raises(ValueError, match="2 labels, but 3 clusters"):
        to_events(tmp_path, nodes=[0, 7])


def test_other_functions_point_to_the_conversion(tmp_path):
    for path in (str(write(tmp_path / "sorted")), tmp_path, tmp_path / "sorted" / TIMES):
        for function in (HawkesMLE().fit, lambda X: jitter_edges(X, lags=(0, 1), width=2)):
            with pytest.raises(TypeError, match=r"to_events\(X\)"):
                function(path)
        with pytest.raises(ValueError, match="to_events") as error:
            read_events(path)
        assert rows(eval(re.search(r"to_events\(.*\)", str(error.value))[0])) == ROWS


def test_memory_is_a_small_multiple_of_the_result(tmp_path):
    n = 400_000
    spikes = np.column_stack([np.arange(n) / 1000, np.arange(n) % 100])
    write_phy_folder(tmp_path, spikes, noise=[5])
    tracemalloc.start()
    X = to_events(tmp_path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * X.memory_usage().sum()
    X.loc[0, "time"] = 9.0  # it is the caller's own, not a view of the file
    assert to_events(tmp_path).time[0] == 0
