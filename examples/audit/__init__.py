"""Audit the package on random models, against a simulator and a likelihood of the audit's own.

| Module | Job |
|---|---|
| `options`, `draw`, `case` | What is combined; the numbers of one case; how a case is held |
| `lags`, `simulate`, `brute_force` | Kernels, events and likelihood, with none of the package |
| `package` | The calls to the package |
| `trial`, `exactness`, `excuses` | The checks of one case, and the warnings that excuse a miss |
| `kinds`, `report` | The tests of each kind of case, and the text |
| `targets` | The second part: fixed cases, each with a figure to reach |
"""
