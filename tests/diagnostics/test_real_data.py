"""On recordings, the default calls say little, and what they say first leads on."""

import pandas as pd
import pytest

from hawkes_estimators import read_events, to_events
from tests.diagnostics.advice import call


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("aftershocks/events.csv", {}),
        ("alarms/events.csv", {}),
        ("alarms/events.csv", {"sequence_col": "device"}),
        ("alarms-24v/events.csv.gz", {"sequence_col": "device", "targets": [2, 6]}),
        ("alarms-24v/events.csv.gz", {"targets": [2, 6]}),
        ("retina/events.csv.gz", {}),
        ("earthquakes/comcat.csv.gz", {}),
        ("hippocampus/events.csv", {}),
        ("retina/events.csv.gz", {"sequence_col": "pair"}),
        ("san-jacinto/events.csv.gz", {}),
        ("synapses/events.csv", {}),
    ],
)
def test_a_fit_and_its_edges_give_at_most_two_warnings(data_folder, name, options):
    edges, messages = call(read_events(data_folder / name), "edges", **options).run()
    assert len(messages) <= 2, messages
    assert edges.significant.any()


def test_weekly_counts_are_sent_to_a_resolution_and_to_nothing_that_it_refuses(data_folder):
    counts = pd.read_csv(data_folder / "influenza" / "germany.csv", index_col=0)
    first = call(to_events(counts, counts=True), "edges")
    _, (of_fit, of_edges) = first.run()
    assert "resolution=1." in of_fit
    assert "resolution=1." in of_edges
    _, (of_fit, of_edges) = first.pasting(of_fit, "resolution").run()
    assert "overdispersed" in of_fit
    assert "positive=" not in of_edges
