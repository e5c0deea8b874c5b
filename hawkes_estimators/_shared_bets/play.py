"""Add up the log-wealth of `WIDTH` lanes over a run, for all targets at once.

With `u = directions @ x / pilot`, a lane bets `h = u` if that is positive, and else about
`u / (1 - u)`. As in `_confidence.recursion`, the loops over steps must stay free of calls.
"""

import math

from .._confidence.recursion import AVERAGE, DECAY, JUMP, LENGTH, integrate_excitations
from .._features.filters import NEGLIGIBLE
from .._support.compile import compiled
from .._support.lanes import WIDTH, divide, load, muladd, new_table, smaller, store
from .._support.typing import Floats
from .course import Run

# These keep `1 + h` within a thousandfold of 1.
_LARGEST, _SQUASH = 999.0, -1.001


@compiled
def new_tables(count: int, n_rows: int) -> Floats:
    """(count, n_rows, WIDTH), of zeros."""
    tables = new_table(count * n_rows)
    tables[:] = 0.0
    return tables.reshape(count, n_rows, WIDTH)


@compiled
def place_bets(
    run: Run,
    weights: Floats,
    directions: Floats,
    pilots: Floats | None,
    skips: Floats,
    bets: Floats,
    normals: Floats,
) -> None:
    """Fill `bets`, (steps, WIDTH), and add the integral of `h x` to `normals`, (P, WIDTH).

    A lane's pilot is its row of `pilots`, a constant and then a coefficient for each source, over
    the step's `weights`. `skips`, (1, WIDTH), is 1 for lanes that sit out newcomers, and else 0.
    """
    stretches, steps, zero = run.stretches, run.steps, muladd(0.0, 0.0, 0.0)
    columns, values, projection, excited = steps.columns[0], steps.values[0], zero, zero
    for channel, column in enumerate(stretches.columns):
        projection = muladd(load(directions, column), stretches.initial[channel], projection)
        if pilots is not None:
            excited = muladd(load(pilots, column), stretches.initial[channel], excited)
    for span in range(len(stretches.baseline)):
        baseline, integral, features = zero, zero, stretches.baseline[span]
        for entry, column in enumerate(stretches.baseline_columns[span]):
            baseline = muladd(load(directions, column), features[entry], baseline)
        for step in range(steps.first[span], steps.first[span + 1]):
            column, jump, decay = columns[step], values[step, JUMP], values[step, DECAY]
            entering = muladd(load(directions, column), jump, NEGLIGIBLE**2)
            projection = muladd(projection, decay, entering)
            weight = muladd(load(skips, 0), -run.skipped[step] * weights[step], weights[step])
            u = muladd(muladd(projection, values[step, AVERAGE], baseline), weight, 0.0)
            pilot = muladd(0.0, 0.0, 1.0)
            if pilots is not None:
                excited = muladd(excited, decay, muladd(load(pilots, column), jump, NEGLIGIBLE**2))
                pilot = muladd(excited, values[step, AVERAGE], load(pilots, 0))
            h = smaller(divide(u, muladd(smaller(u, 0.0), _SQUASH, pilot)), _LARGEST)
            integral = muladd(h, values[step, LENGTH], integral)
            store(bets, step, h)
        for entry, column in enumerate(stretches.baseline_columns[span]):
            store(normals, column, muladd(integral, features[entry], load(normals, column)))
    integrate_excitations(stretches, steps, bets[: len(weights)], normals)


@compiled
def play_run(
    run: Run,
    weights: Floats,
    directions: Floats,
    pilots: Floats | None,
    skips: Floats,
    normals: Floats,
    products: Floats,
    winnings: Floats,
) -> None:
    """Each table has a first axis of groups of lanes. A node's sum of `log(1 + h)` so far is
    `winnings + log(products)`.
    """
    bets = new_table(len(weights))
    for group in range(len(directions)):
        if pilots is None:
            place_bets(run, weights, directions[group], None, skips[group], bets, normals[group])
        else:
            place_bets(
                run, weights, directions[group], pilots[group], skips[group], bets, normals[group]
            )
        product, won = products[group], winnings[group]
        for hit in range(len(run.hit_steps)):
            node = run.hit_nodes[hit]
            so_far = load(product, node)
            store(product, node, muladd(load(bets, run.hit_steps[hit]), so_far, so_far))
            if run.full[hit]:
                for lane in range(WIDTH):
                    won[node, lane] += math.log(product[node, lane])
                store(product, node, 1.0)


@compiled
def integrate(run: Run, weights: Floats, directions: Floats, normals: Floats) -> None:
    """Add the integral of `weights * (directions @ x) x` to `normals`, for each group."""
    bets, faint = new_table(len(weights)), weights * 2.0**-100  # so that nothing is squashed
    for group in range(len(directions)):
        scaled = new_tables(1, normals.shape[1])[0]
        place_bets(run, faint, directions[group], None, new_tables(1, 1)[0], bets, scaled)
        for column in range(len(scaled)):
            total = muladd(load(scaled, column), 2.0**100, load(normals[group], column))
            store(normals[group], column, total)
