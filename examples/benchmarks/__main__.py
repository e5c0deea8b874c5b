"""Run every benchmark, one after another: python -m examples.benchmarks"""

import subprocess
import sys

NAMES = "release large time_left spikes allowances decay costs reading next_event run scale streams"

for name in NAMES.split():
    print(f"\n## {name}\n", flush=True)
    subprocess.run([sys.executable, "-m", f"examples.benchmarks.{name}"], check=True)
