"""Whether the intervals of `summary(shapes=True)` hold the true decay and dispersion."""

from collections.abc import Iterator

from numpy.random import Generator

from .figures import NEARLY_NOMINAL, Figure
from .models import fit
from .processes import FOUR_SERIES, ONE_SERIES, SMALL, Stream, Weekly
from .runs import Runs, Scores

CASES: dict[str, tuple[Stream | Weekly, int]] = {
    "The decay of `small`": (SMALL, 300),
    "The dispersion of one noisy series": (ONE_SERIES, 400),
    "The dispersions of four noisy series": (FOUR_SERIES, 100),
}


def coverage(runs: Runs) -> Iterator[Figure]:
    for name, (process, n_runs) in CASES.items():
        held = runs.repeat(name, n_runs, _cover, process).held
        yield Figure(
            f"{name}: intervals that hold the truth", NEARLY_NOMINAL, held.mean(), len(held)
        )


def _cover(rng: Generator, process: Stream | Weekly) -> Scores:
    model = fit(process, process.draw(rng), decay_given=False)
    # The default method gives these rows the same bounds, and takes longer over the others.
    table = model.summary("asymptotic", shapes=True)
    rows = table[table.term.isin(["decay", "dispersion"])]
    truth = process.dispersion if isinstance(process, Weekly) else process.decay
    return {"held": ((rows.lower <= truth) & (truth <= rows.upper)).mean()}
