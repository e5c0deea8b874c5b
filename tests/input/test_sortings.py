import numpy as np
import pytest

from hawkes_estimators import HawkesMLE, to_events
from hawkes_estimators._input import read_fit_table, read_window

UNITS = {"b": np.array([500, 2000]), "quiet": np.zeros(0, dtype=int), "a": np.array([1000])}
ROWS = [(0.5, "b"), (1.0, "a"), (2.0, "b")]


@pytest.fixture(scope="module")
def si():
    return pytest.importorskip("spikeinterface.core")


def rows(X):
    return list(X.itertuples(index=False, name=None))


def sorting_of(si, *segments):
    return si.NumpySorting.from_unit_dict(list(segments), 1000.0)


def test_a_sorting_is_known_by_its_methods():
    class Sorting:
        def get_unit_ids(self):
            return np.array(list(UNITS))

        def get_num_segments(self):
            return 1

        def get_sampling_frequency(self):
            return 1000.0

        def get_unit_spike_train(self, unit_id, segment_index=None):
            return UNITS[unit_id]

    assert rows(to_events(Sorting())) == ROWS


def test_units_are_nodes(si):
    X = to_events(sorting := sorting_of(si, UNITS))
    assert rows(X) == ROWS
    assert X.attrs == {"nodes": ["b", "quiet", "a"], "window": {}}
    assert to_events(sorting, nodes=[5, 6, 7]).node.tolist() == [5, 7, 5]
    assert rows(to_events(sorting.to_spike_vector(), sampling_rate=1000)) == [
        (0.5, 0, 0),
        (1.0, 2, 0),
        (2.0, 0, 0),
    ]
    with pytest.raises(ValueError, match="to_events"):
        HawkesMLE().fit(sorting)


def test_segments_and_lists_are_trials(si):
    later = {unit: samples + 250 for unit, samples in UNITS.items()}
    expected = [(time + k / 4, unit, k) for k in (0, 1) for time, unit in ROWS]
    both = sorting_of(si, UNITS, later)
    assert rows(to_events(both)) == expected
    assert rows(to_events([sorting_of(si, UNITS), sorting_of(si, later)])) == expected
    with pytest.raises(ValueError, match="single segment"):
        to_events([both, both])


def test_a_rate_must_agree(si):
    sorting = sorting_of(si, UNITS)
    assert rows(to_events(sorting, sampling_rate=1000)) == ROWS
    with pytest.raises(ValueError, match=r"1000.0 samples per second.* Leave out sampling_rate"):
        to_events(sorting, sampling_rate=30000)
    with pytest.raises(ValueError, match="Leave out sampling_rate"):
        to_events([sorting, UNITS], sampling_rate=1000)


def test_a_recording_gives_the_clock_and_the_window(si):
    traces = [np.zeros((n, 1)) for n in (3000, 1500)]
    sorting = sorting_of(si, UNITS, UNITS)
    recording = si.NumpyRecording(traces, 1000.0, t_starts=[10.0, 50.0])
    sorting.register_recording(recording, check_spike_frames=False)
    X = to_events(sorting)
    assert X.time.tolist() == [10.5, 11, 12, 50.5, 51, 52]
    _, starts, ends = read_window(*read_fit_table(X), **X.attrs["window"])
    assert ends - starts == pytest.approx([3, 2])  # the second reaches to its last spike


def test_an_analyzer(si):
    recording, sorting = si.generate_ground_truth_recording([2.0], num_units=3, seed=0)
    analyzer = si.create_sorting_analyzer(sorting, recording, sparse=False)
    X = to_events(analyzer)
    spikes = sorting.to_spike_vector()
    expected = sorted(zip(spikes["sample_index"] / 25000, spikes["unit_index"], strict=True))
    assert sorted(rows(X.astype({"node": int}))) == expected
    assert X.attrs["window"] == pytest.approx({"start_time": 0, "end_time": 2})
