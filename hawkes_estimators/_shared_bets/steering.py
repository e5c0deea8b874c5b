"""Plan each lane's direction for the next block, from earlier blocks alone.

A lane bets on its aim. By chance, and through real correlations, its normal also grows along other
sources. A bound is charged for the largest *ratio* of a normal's entry to its feature's integral,
and since parameters are nonnegative only ratios that are too high do harm. So each entry is pushed
down as a Brownian motion would be, were it conditioned to end below a barrier; that is the push of
least variance. A drift that stands out from the noise is cancelled too.

All this is heuristic, and affects only the width. It costs O(P) a lane and mode, and no lane's
arithmetic depends on its neighbours.
"""

import math

import numpy as np

from .._support.compile import compiled
from .._support.lanes import WIDTH, divide, larger, load, muladd, new_table, smaller, store
from .._support.typing import Floats, Ints
from .forecast import Outlook
from .play import new_tables

# The rows of a group's settings: each lane's coefficient on its aim, and the share of that which
# is left once large bets are damped; its root mean square; its barrier, as a ratio; and what one
# coincidence adds to its normal.
_SLOPE, _KEPT, _SIZE, _BARRIER, _JUMP = range(5)
_CLEAR = 3.0  # standard deviations, and as many coincidences, at which a drift is taken as real
_CORRECTION_CAP = 0.8  # of the bet's own root mean square
_RELIABLE = 5.0  # events, at which a source gets half of its push
_LARGE_STAKE = 5.0
_PUSH_SPAN = 2.2  # standard deviations below the barrier, at which the push begins


def settings(outlook: Outlook, aims: Ints, stakes: Floats, saturation: Floats) -> Floats:
    """(groups, 5, WIDTH).

    A source's stake is the bet just after one of its events, and a baseline's is the bet's root
    mean square. `saturation` is how far that event raises the lane's pilot.
    """
    n_bins, peak, (n_sources,) = len(outlook.means), outlook.pool.peak, outlook.levels.shape
    on_source, source = aims >= n_bins, np.maximum(aims - n_bins, 0)
    damping = (saturation + np.maximum(-stakes, 0.0)) * outlook.pool.usual_weight
    levels = outlook.levels[source] * outlook.pool.recent / max(outlook.pool.mean, 1e-300)
    damping = np.maximum(damping / (1 + damping * levels / peak), 1e-9)
    kept = np.where(on_source, np.log1p(damping) / damping, 1.0)
    spread = np.sqrt(outlook.variances[source]) / peak / (1 + damping) ** 0.75
    sizes = np.maximum(np.abs(stakes) * np.where(on_source, spread, 1.0), 1e-100)

    total = outlook.elapsed + outlook.left
    means, modes = outlook.means, outlook.modes
    precision = (means**2) @ (1 / outlook.variances) - ((means @ modes.T) ** 2).sum(axis=1)
    precision = np.maximum(precision + outlook.whole_inverse.diagonal() * total, 1e-300)
    units = np.where(on_source, peak, np.sqrt(precision)[np.minimum(aims, n_bins - 1)])

    # A lower barrier narrows the bound and costs variance. This balances the two.
    counts = max(outlook.counts.mean() * total / outlook.elapsed, 1.0)
    noise = sizes / np.sqrt(2 * counts)
    dearness = n_sources * noise * 2 * counts / (total * peak / outlook.mean_weight)
    barriers = noise * np.maximum(np.sqrt(2 * np.log1p(0.4 * dearness)) - 0.5, 0.0)
    jumps = np.abs(stakes) / (1 + damping) * outlook.mean_weight * outlook.pool.usual_weight
    rows = np.array([stakes / units, kept, sizes, barriers, jumps])
    return np.ascontiguousarray(rows.reshape(len(rows), -1, WIDTH).swapaxes(0, 1))


def skipping(outlook: Outlook, aims: Ints, stakes: Floats) -> Floats:
    """(groups, 1, WIDTH): whether each lane sits out newcomers.

    A newcomer's own lanes cannot. A large bet against a source need not, as it is nowhere much
    above 0.
    """
    counts = np.r_[np.full(len(outlook.means), np.inf), outlook.counts][aims]
    skips = (counts >= outlook.n_first) & (stakes * outlook.pool.usual_weight > -_LARGE_STAKE)
    return skips.astype(float).reshape(-1, 1, WIDTH)


@compiled
def steer(
    outlook: Outlook,
    aims: Ints,
    settings: Floats,
    normals: Floats,
    intended: Floats,
    directions: Floats,
) -> None:
    """Fill `directions`, and add what their corrections should do to the normals to `intended`.

    The last three are (groups, P, WIDTH).
    """
    n_bins, size = len(outlook.means), normals.shape[1]
    pushes, solved, aimed = new_table(size), new_table(size), new_table(size)
    for group in range(len(aims)):
        aim, setting, direction = aims[group], settings[group], directions[group]
        stray = new_tables(2, n_bins)  # the baseline's normals, and their unintended part
        for lane in range(WIDTH):
            for b in range(n_bins):
                if b != aim[lane]:
                    stray[0, b, lane] = normals[group, b, lane]
                    stray[1, b, lane] = normals[group, b, lane] - intended[group, b, lane]
        _push(outlook, setting, stray[0], normals[group], intended[group], pushes)
        for lane in range(WIDTH):
            pushes[aim[lane], lane] = 0.0
        scale = _within_cap(setting, _solve(outlook, pushes, solved))
        _aim(outlook, aim, setting, aimed)
        for k in range(n_bins, size):
            push = muladd(load(pushes, k), load(scale, 0), 0.0)
            store(intended[group], k, muladd(push, outlook.length, load(intended[group], k)))
            store(pushes, k, muladd(push, 1.0, load(aimed, k)))
        _solve(outlook, pushes, direction)
        _centre(outlook, stray, aimed, intended[group], direction)
        for lane in range(WIDTH):
            if aim[lane] >= n_bins:
                direction[aim[lane], lane] += setting[_SLOPE, lane] * (1 - setting[_KEPT, lane])


@compiled
def _push(
    outlook: Outlook,
    setting: Floats,
    stray: Floats,
    normals: Floats,
    intended: Floats,
    pushes: Floats,
) -> None:
    """The rate at which each source's entry of the normal should change."""
    n_bins, elapsed, left = len(outlook.means), outlook.elapsed, outlook.left
    size, barrier = load(setting, _SIZE), load(setting, _BARRIER)
    per_size, jumps = divide(1.0, size), muladd(load(setting, _JUMP), _CLEAR, 0.0)
    per_variance = outlook.mean_weight / outlook.pool.peak
    for source in range(len(outlook.variances)):
        k, count = n_bins + source, outlook.counts[source]
        noise = math.sqrt(outlook.variances[source] * per_variance)
        centred = load(normals, k)
        for b in range(n_bins):
            centred = muladd(load(stray, b), -outlook.means[b, source], centred)
        surprise = muladd(load(intended, k), -1.0, centred)
        clear = muladd(size, _CLEAR * noise * math.sqrt(elapsed), jumps)
        clear, square = muladd(clear, clear, 0.0), muladd(surprise, surprise, 0.0)
        drift = muladd(divide(clear, larger(square, clear)), -1 / elapsed, 1 / elapsed)
        excess = muladd(barrier, -outlook.levels[source] * (elapsed + left), centred)
        # A spline for the inverse Mills ratio.
        z = muladd(muladd(excess, per_size, 0.0), 1 / (noise * math.sqrt(left)), _PUSH_SPAN)
        bent = smaller(larger(z, 0.0), 3.0)
        mills = muladd(muladd(bent, bent, 0.0), 1 / 6, larger(muladd(z, 1.0, -3.0), 0.0))
        push = muladd(muladd(mills, size, 0.0), noise / math.sqrt(left), 0.0)
        store(pushes, k, muladd(muladd(drift, surprise, push), -count / (count + _RELIABLE), 0.0))


@compiled
def _solve(outlook: Outlook, rates: Floats, solved: Floats) -> Floats:
    """Fill the sources' rows of `solved` with the precision times `rates`, and return the variance
    of that bet, (1, WIDTH).
    """
    n_bins, n_sources = outlook.means.shape
    for source in range(n_sources):
        k = n_bins + source
        store(solved, k, muladd(load(rates, k), 1 / outlook.variances[source], 0.0))
    for mode in outlook.modes:
        along = muladd(0.0, 0.0, 0.0)
        for source in range(n_sources):
            along = muladd(load(rates, n_bins + source), mode[source], along)
        for source in range(n_sources):
            k = n_bins + source
            store(solved, k, muladd(along, -mode[source], load(solved, k)))
    variance, found = muladd(0.0, 0.0, 0.0), new_table(1)
    for k in range(n_bins, len(rates)):
        variance = muladd(load(rates, k), load(solved, k), variance)
    store(found, 0, variance)
    return found


@compiled
def _within_cap(setting: Floats, variances: Floats) -> Floats:
    """The factor that keeps corrections of these variances within their cap."""
    for lane in range(WIDTH):
        allowed = _CORRECTION_CAP * setting[_SIZE, lane]
        variances[0, lane] = allowed / max(math.sqrt(max(variances[0, lane], 0.0)), allowed)
    return variances


@compiled
def _aim(outlook: Outlook, aim: Ints, setting: Floats, rates: Floats) -> None:
    """The rates at which the normals should grow; for sources, net of the baseline's part."""
    n_bins, n_sources = outlook.means.shape
    for k in range(len(rates)):
        store(rates, k, 0.0)
    for lane in range(WIDTH):
        column, slope = aim[lane], setting[_SLOPE, lane] * setting[_KEPT, lane]
        if column >= n_bins:
            rates[column, lane] = slope * outlook.variances[column - n_bins]
        else:
            rates[column, lane] = slope
            for source in range(n_sources):
                rates[n_bins + source, lane] = -slope * outlook.means[column, source]


@compiled
def _centre(
    outlook: Outlook, stray: Floats, aimed: Floats, intended: Floats, direction: Floats
) -> None:
    """Fill the baseline's rows: they offset the sources' means, and undo what has strayed."""
    n_bins, n_sources = outlook.means.shape
    total, levels = outlook.elapsed + outlook.left, new_table(n_bins)
    for b in range(n_bins):
        level, rest = muladd(0.0, 0.0, 0.0), muladd(0.0, 0.0, 0.0)
        for other in range(n_bins):
            level = muladd(load(stray[0], other), -outlook.ahead_inverse[b, other], level)
            level = muladd(load(stray[1], other), -outlook.past_inverse[b, other], level)
            rest = muladd(load(aimed, other), total * outlook.whole_inverse[b, other], rest)
        for source in range(n_sources):
            rest = muladd(load(direction, n_bins + source), -outlook.means[b, source], rest)
        store(levels, b, level)
        store(direction, b, muladd(level, 1.0, rest))
    for b in range(n_bins):
        for other in range(n_bins):
            moved = muladd(load(levels, other), outlook.gram[b, other], load(intended, b))
            store(intended, b, moved)
