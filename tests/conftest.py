import os
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

import hawkes_estimators  # noqa: F401  (loads the BLAS libraries to be limited)

plt.switch_backend("Agg")
settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

threadpool_limits(1)  # the tests run one process a core

ROOT = Path(__file__).parents[1]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def data_folder():
    folder = Path(os.environ.get("HAWKES_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the public data sets are absent; name their folder in HAWKES_DATA")
    return folder
