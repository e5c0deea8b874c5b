import numpy as np
import pandas as pd
import pytest

from examples import demo, fit_csv
from examples.studies import earthquakes, next_spike, synapses
from hawkes_estimators import HawkesMLE

pytestmark = pytest.mark.filterwarnings(
    "ignore:No nonnegative parameters",
    "ignore:Node .* has no",
    "ignore:The data reject or nearly",
    "ignore:No one decay",
    "ignore:The background rate changes",
)


def test_the_demo_prints_edges_and_draws_them(tmp_path, capsys):
    demo.main(tmp_path / "new" / "network.png")
    assert capsys.readouterr().out.count("True") == 6
    assert (tmp_path / "new" / "network.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["hippocampus", "synapses"])
def test_recorded_spikes_get_finite_intervals_for_every_pair(data_folder, name):
    model = HawkesMLE().fit(pd.read_csv(data_folder / name / "events.csv"))
    assert np.isfinite(fit_csv.all_pairs(model)).all(axis=None)


def test_hawkes_features_beat_the_class_prior(data_folder):
    scores = next_spike.compare(pd.read_csv(data_folder / "hippocampus" / "events.csv"))
    assert scores.log_loss.idxmin() == "Hawkes features"


def test_known_synapses_are_recovered(data_folder):
    events, truth = (pd.read_csv(data_folder / "synapses" / f) for f in ("events.csv", "truth.csv"))
    model = HawkesMLE(kernel=synapses.KERNEL, population_decay=synapses.POPULATION).fit(events)
    grades = synapses.grade(model, truth)
    assert grades["matthews"] >= 0.85
    assert grades["precision_by_p"] >= 0.98


def test_from_an_earthquake_catalogue_to_a_forecast(data_folder):
    quakes = pd.read_csv(data_folder / "earthquakes" / "comcat.csv.gz")
    search, forecast = earthquakes.search_and_forecast(quakes)
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()
    assert forecast["mean"].idxmax() == "34,-118"  # Ridgecrest, four months on


@pytest.mark.filterwarnings("ignore:No node has an event", "ignore:.*too few distinct times")
def test_intervals_stay_narrow_on_bursty_data(data_folder):
    quakes = earthquakes.to_cells(pd.read_csv(data_folder / "earthquakes" / "comcat.csv.gz"))
    spikes = pd.read_csv(data_folder / "hippocampus" / "events.csv")
    for events, decay in [(quakes, 10 / earthquakes.DAY), (spikes, 50)]:
        model = HawkesMLE(decay).fit(events)
        exact, wald = (model.confidence_intervals(m) for m in ("concentration", "asymptotic"))
        assert np.median((np.diff(exact) / np.diff(wald))[wald[..., 0] > 0]) <= 1.8
