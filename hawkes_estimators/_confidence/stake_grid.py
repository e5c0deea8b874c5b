"""Bets with fixed stakes, for information that does not come at a constant rate.

The plug-in bets are staked as if the past rate of information lasted the whole window. These need
no such forecast. Each contrast has a geometric grid of stakes, which share their error rate in
advance, by a union bound. Leaving a constraint out is always valid, so only the stake that suits
the data is played, and only where the plug-in bets did badly.
"""

from typing import NamedTuple

import numpy as np

from .._features.design import Design, Row
from .._fit.information import invert
from .._support.typing import Bools, Floats
from .constraints import GRID_SHARE, PLUG_IN_SHARE, Constraints, errors_of
from .pilot import PilotEstimator
from .strategy import LEAST_EVENTS, History, Player
from .wealth import Plan
from .window import BlockStart, Window

_RATIO = 2.5  # between stakes; a stake half way between two is at most a tenth worse
_MIDDLE = 0.1  # the stake with the largest share, in a parameter's usual size
_SPREAD = 1.5  # in grid steps, of the Cauchy weights: most stakes that help lie from 0.02 to 0.5
# A contrast is bet on only if it is this many times wider than the grid predicts, since predictions
# are optimistic. A baseline must gain more, to justify another pass through time.
_LEAST_GAIN, _LEAST_BASELINE_GAIN = 1.2, 1.6


class GridBets(NamedTuple):
    """The bets to play."""

    contrasts: Floats  # (K, P), negated for an upper bound
    stakes: Floats  # (K,): the half-width that each is tuned to
    hedged: Bools  # against the other parameters; a linear program can mix the two kinds
    shares: Floats


def choose_stakes(
    plug_in: Constraints, widths: Floats, player: Player, row: Row, eps: float
) -> GridBets | None:
    """The bets that should bring a contrast's half-width well below `widths`, (Q,), if any.

    Stake `k` is `_MIDDLE * _RATIO**k`, in the contrast's usual size. For the threshold `L`, the one
    nearest `sqrt(2 L) * error` is chosen. Each side gets one plain bet and one hedged.
    """
    contrasts = plug_in.contrasts
    errors = errors_of(contrasts, invert(player.information()))
    units = np.abs(contrasts) @ player.units / np.abs(contrasts).sum(axis=1)
    shares = plug_in.shares[: len(contrasts)] * GRID_SHARE / PLUG_IN_SHARE / 2
    seen = ~contrasts[:, row.integrals == 0].any(axis=1) & (errors > 0)
    ideal = np.sqrt(-2 * np.log(eps * shares * _step_share(0.0))) * np.where(seen, errors, 1.0)
    step = np.rint(np.log(ideal / (_MIDDLE * units)) / np.log(_RATIO))
    shares = shares * _step_share(step)
    thresholds = -np.log(eps * shares)
    # Where few events are expected, a bound is a count of them, not a multiple of the error.
    per_event = (np.abs(contrasts) / np.where(row.integrals > 0, row.integrals, np.inf)).max(
        axis=1, initial=0.0
    )
    predicted = np.sqrt(2 * thresholds) * errors + thresholds * per_event
    least_gain = np.where(
        np.arange(len(widths)) < player.n_baseline, _LEAST_BASELINE_GAIN, _LEAST_GAIN
    )
    if not len(wide := np.flatnonzero(seen & (widths > least_gain * predicted))):
        return None
    chosen = np.repeat(wide, 4)
    return GridBets(
        contrasts[chosen] * np.resize([1, 1, -1, -1], len(chosen))[:, None],
        _MIDDLE * units[chosen] * _RATIO ** step[chosen],
        np.resize([False, True], len(chosen)),
        shares[chosen],
    )


def _step_share(step: Floats | float) -> Floats:
    """Cauchy weights, which sum to 1 over all whole numbers."""
    return np.tanh(np.pi * _SPREAD) * _SPREAD / np.pi / (_SPREAD**2 + step**2)


class GridPlayer(Player):
    def __init__(
        self, design: Design, target: int, row: Row, estimator: PilotEstimator, bets: GridBets
    ) -> None:
        super().__init__(design, target, row, estimator, len(bets.contrasts))
        self.bets = bets

    def plan(self, window: Window, start: BlockStart, history: History) -> Plan | None:
        """A direction is its stake times `c / c'c`, or if hedged `J^-1 c / (c' J^-1 c)`, for the
        information `J` so far.
        """
        if history.n_events < LEAST_EVENTS or not start.elapsed.time:
            return None
        _, pilot = self.look_back(window, start, history)
        contrasts, gram = self.bets.contrasts, self.information()
        plain = contrasts.T / (contrasts**2).sum(axis=1)
        solved = invert(gram) @ contrasts.T
        variance = np.einsum("kp,pk->k", contrasts, solved)
        directions = np.divide(solved, variance, out=plain, where=self.bets.hedged & (variance > 0))
        return self.to_plan(self.bets.stakes * directions, pilot)


def plan_grids(
    players: list[GridPlayer], window: Window, start: BlockStart, histories: list[History]
) -> list[Plan | None]:
    return [each.plan(window, start, own) for each, own in zip(players, histories, strict=True)]
