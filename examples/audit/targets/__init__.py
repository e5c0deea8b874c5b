"""Measure fixed cases, such as noisy counts, wrong models and anomalies, each against its target.

| Module | Job |
|---|---|
| `processes` | The cases and their events, with none of the package |
| `runs`, `figures` | Seeded repeats and public data; a measurement beside its target |
| `models` | The fits and the judging of bounds that the studies share |
| The others | The studies, which call the package |
"""
