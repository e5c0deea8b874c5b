"""Each example runs with no stray warning, and finds what its text says that it finds."""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

GALLERY = Path(__file__).parents[1] / "examples" / "gallery"


def finds_the_true_edges(labels=None):
    def check(names):
        truth = names["truth"]
        if not isinstance(truth, pd.DataFrame):
            truth = pd.DataFrame(truth, index=labels, columns=labels)
        edges = names["edges"]
        signs = [np.sign(truth.loc[pair]) for pair in zip(edges.target, edges.source, strict=True)]
        assert (np.sign(edges.coef) * edges.significant).tolist() == signs

    return check


def narrows(names):
    lower, upper = names["bounds"]["concentration"][:, :, 0].T
    assert lower[1, 1] > 0 == lower[2, 1] < lower[2, -1]
    assert (upper - lower)[1, -1] / (upper - lower)[1, -3] == pytest.approx(0.5, abs=0.1)


def recovers_the_etas_model(names):
    finds_the_true_edges(["north", "centre", "south", "east"])(names)
    truth = pd.Series({"exponent": 1.3, "scale": 0.01, "mark_effect": 1.4})
    assert truth.between(names["shapes"].lower, names["shapes"].upper).all()


def prefers_the_true_kernel(names):
    assert pd.Series(names["scores"]).idxmax() == "Gaussian"
    assert names["model"].goodness_of_fit().p_value.item() > 0.05


def allows_for_noisy_counts(names):
    finds_the_true_edges(["influenza", "pneumonia"])(names)
    edges, poisson, truth = names["edges"], names["poisson_edges"], np.ravel(names["truth"])
    assert any('dispersion="auto"' in str(warning.message) for warning in names["caught"])
    assert poisson.lower[0] > truth[0]
    assert ((edges.lower <= truth) & (truth <= edges.upper)).all()
    assert (edges.upper - edges.lower)[0] > 3 * (poisson.upper - poisson.lower)[0]
    assert names["held"]["Poisson"] < 0.65 and names["held"]["Dispersion and seasons"] > 0.83


def finds_only_the_real_change(names):
    changes, pooled, robust = (
        names[name].set_index(["source", "target"]) for name in ("changes", "pooled", "robust")
    )
    for table in changes, robust:
        assert table.index[table.significant].tolist() == [("A", "B")]
        assert table.lower["A", "B"] < 0.2 - 0.5 < table.upper["A", "B"]
    widening = (robust.upper - robust.lower) / (pooled.upper - pooled.lower)
    assert widening["A", "B"] < 1.5 and widening["B", "C"] > 4
    assert pooled.significant["B", "C"]
    assert any('method="robust"' in str(warning.message) for warning in names["caught"])


def beats_the_simple_rules(names):
    accuracy, error = names["accuracy"], names["error"]
    assert 0.88 < names["inside"].mean() < 0.92
    assert accuracy["Hawkes"] > accuracy.drop("Hawkes").max() + 0.1
    assert 0.8 < error["Hawkes"] / error.drop("Hawkes").min() < 1


def tells_the_conditions_by_their_edges(names):
    assert names["accuracy"]["Hawkes features"] > 0.85 and names["accuracy"]["counts"] < 0.6
    assert names["weights"].index[[0, -1]].tolist() == ["coef_A_on_B", "coef_A_on_C"]


def finds_the_storm_and_the_silence(names):
    assert names["scores"]["storm"] > names["scores"]["calm"]
    flagged = names["table"].query("significant")
    found = list(zip(flagged.start - names["today"], flagged.node, strict=True))
    assert found == [(54, "link"), *((hour, "power") for hour in (120, 126, 132, 138))]


def stops_early_and_catches_the_change(names):
    first, both, changes = names["first"], names["both"], names["changes"]
    assert names["stop"] < 1000
    assert ((first.lower < 0.2) & (first.upper > 0.2)).all()
    assert changes.drop(columns="time").to_numpy().tolist() == [["api", "db", "up"]]
    assert 3000 < changes.time[0] < 4000
    after = both[both.index > changes.time[0]]
    assert ((after.lower < 0.6) & (after.upper > 0.6)).all()
    assert after.lower.iloc[-1] > first.upper.iloc[-1]


CLAIMS = {
    "csv_to_network": finds_the_true_edges(),
    "more_data": narrows,
    "synapses": finds_the_true_edges([f"cell {cell}" for cell in range(8)]),
    "aftershocks": recovers_the_etas_model,
    "weekly_counts": allows_for_noisy_counts,
    "daily_rhythm": finds_the_true_edges(),
    "trials": finds_the_true_edges(list("ABC")),
    "choosing_a_kernel": prefers_the_true_kernel,
    "before_and_after": finds_only_the_real_change,
    "next_event": beats_the_simple_rules,
    "classifying_trials": tells_the_conditions_by_their_edges,
    "finding_a_storm": finds_the_storm_and_the_silence,
    "watching_a_stream": stops_early_and_catches_the_change,
}


@pytest.mark.parametrize("script", sorted(GALLERY.glob("*.py")), ids=lambda script: script.stem)
def test_an_example_shows_what_it_claims(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    CLAIMS[script.stem.split("_", 2)[2]](runpy.run_path(str(script)))
    assert plt.get_fignums()
    assert not list(tmp_path.iterdir())
