import doctest
import inspect
import re
from pathlib import Path

import pytest

import hawkes_estimators
from examples.sorter_folder import write_phy_folder
from hawkes_estimators import (
    HawkesMLE,
    OnlineHawkes,
    _baseline,
    _compare,
    _mle,
    _online,
    _vectorizer,
    simulate_hawkes,
)
from hawkes_estimators._anomalies import table as anomaly_module
from hawkes_estimators._jitter import table as jitter_module
from hawkes_estimators._sequences import tables as sequence_module
from hawkes_estimators._simulation import known as known_module
from hawkes_estimators._synapses import table as synapse_module

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def words(text):
    return [float(word) if re.fullmatch(r"[-\d.]+", word) else word for word in text.split()]


def snippets(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", list(filter(snippets, PAGES)), ids=lambda page: page.name)
def test_snippets_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    if page.name == "README.md":  # its reader brings a sorter's folder
        write_phy_folder(
            "sorted", simulate_hawkes(5.0, [[0, 0], [0.2, 0]], 500.0, end_time=200, random_state=0)
        )
    for snippet in snippets(page):
        exec(compile(snippet, str(page), "exec"), names)
        printed = capsys.readouterr().out
        if shown := re.search(rf"{re.escape(snippet)}```\n\n```text\n([^`]*)", page.read_text()):
            assert words(shown[1]) == pytest.approx(words(printed), abs=0.011)


@each_page
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub("[,?]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


@pytest.mark.parametrize(
    "module",
    [
        _baseline,
        _compare,
        _mle,
        _online,
        _vectorizer,
        anomaly_module,
        jitter_module,
        known_module,
        sequence_module,
        synapse_module,
    ],
)
def test_docstring_examples(module):
    failed, attempted = doctest.testmod(module)
    assert attempted > failed == 0


@pytest.mark.parametrize("kind", [HawkesMLE, OnlineHawkes])
def test_the_reference_names_the_whole_interface(kind):
    page = (ROOT / "docs" / "interface.md").read_text()
    methods = [name for name in vars(kind) if not name.startswith(("_", "set_"))]
    names = [*hawkes_estimators.__all__, *inspect.signature(kind).parameters, *methods]
    assert [name for name in names if f"`{name}" not in page] == []
