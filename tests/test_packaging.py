import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from sklearn.utils import estimator_html_repr

from hawkes_estimators import HawkesMLE, PiecewiseBaseline, kernels
from tests.reference import simulated

ROOT = Path(__file__).parents[1]


def test_the_wheel_works_where_no_cache_can_be_written(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(
        ROOT / "hawkes_estimators",
        source / "hawkes_estimators",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path]
    subprocess.run(build, cwd=source, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(site)

    # A file in a folder's place stops even root, whom permissions do not.
    for module in list(site.rglob("__init__.py")):
        (blocked := module.with_name("__pycache__")).touch()
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    environment |= {"PYTHONPATH": str(site), "HOME": str(blocked), "XDG_CACHE_HOME": str(blocked)}
    code = """
import hawkes_estimators as h, hawkes_estimators.theory
X = h.simulate_hawkes(1.0, [[0.5]], 2.0, end_time=2000, random_state=0)
print(h.__file__, *h.HawkesMLE(2.0).fit(X).confidence_intervals().ravel(), sep="\\n")
"""
    path, lower, upper = subprocess.check_output(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, text=True
    ).splitlines()
    assert Path(path).is_relative_to(site)
    assert 0.3 < float(lower) < 0.5 < float(upper) < 0.7
    assert not list(site.rglob("*.nbi"))


def test_an_upgrade_never_runs_old_compiled_code(tmp_path):
    package = tmp_path / "sample"
    package.mkdir()
    shutil.copy(ROOT / "hawkes_estimators" / "_support" / "compile.py", package)
    for name, imported, result in [("caller", "callee", "callee()"), ("callee", "constant", "N")]:
        (package / f"{name}.py").write_text(
            f"from .compile import compiled\nfrom .{imported} import *\n"
            f"@compiled\ndef {name}():\n    return {result}\n"
        )
    code = "from sample.caller import caller as f; print(f(), len(f.stats.cache_hits))"
    seen = []
    for value in (1, 1, 22):
        (package / "constant.py").write_text(f"N = {value}")
        seen.append(subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True))
    assert [line.split() for line in seen] == [["1", "0"], ["1", "1"], ["22", "0"]]


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_compiled_code_runs_when_its_cache_is_on_a_full_disk(tmp_path):
    shutil.copy(ROOT / "hawkes_estimators" / "_support" / "compile.py", tmp_path)
    (tmp_path / "sample.py").write_text(
        "from compile import compiled\n"
        "@compiled\ndef callee(x):\n    return 2 * x\n"
        "@compiled\ndef caller(x):\n    return callee(x) + 1\n"
    )
    code = """
import resource, sample
resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
print(sample.caller(3), sample.caller(0.5))
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    options = {"cwd": tmp_path, "env": environment, "text": True}
    assert subprocess.check_output([sys.executable, "-c", code], **options) == "7 2.0\n"
    assert not list(tmp_path.rglob("*.nbc"))


def test_a_notebook_can_show_the_model():
    model = HawkesMLE(kernel=kernels.Exponential(1.0), baseline=PiecewiseBaseline(2))
    X = simulated("short")
    model.set_params(mask=np.ones([len(set(X[:, 1]))] * 2, dtype=bool))
    for html in (estimator_html_repr(model), model.fit(X)._repr_html_()):
        assert "HawkesMLE" in html
        assert "PiecewiseBaseline(breaks=2" in html


def test_compiled_modules_import_only_in_the_form_that_the_cache_follows():
    for module in (ROOT / "hawkes_estimators").rglob("*.py"):
        if "@compiled" in (text := module.read_text(encoding="utf-8")):
            assert not re.search(r"^(from \.+ import|(from|import) hawkes)", text, re.MULTILINE)
