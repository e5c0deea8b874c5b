import subprocess
import sys


def test_a_warning_with_stderr_closed_stops_nothing():
    code = """
import sys
from hawkes_estimators import HawkesMLE
sys.stderr.close()
print(HawkesMLE(1.0).fit([[1.0, 0], [1.0, 0], [2.5, 0]]).coef_.shape)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "(1, 1)\n"
