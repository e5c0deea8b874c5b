"""A second family of bets, for information that does not come at a steady rate.

The first bets are staked as if the past rate of information lasted the whole window. These need no
such guess. Each contrast has a *ladder* of fixed stakes, which share their error rate in advance.
Leaving a constraint out is always valid, so only the rung that suits the data is played, and only
where the first bets did badly. The formulas are in docs/contributing.md.
"""

from typing import NamedTuple

import numpy as np

from .._features.design import Design, Row
from .._support.typing import Bools, Floats
from .calendar import Calendar, Date
from .constraints import FIRST_SHARE, LADDER_SHARE, Constraints, errors_of, invert
from .guess import Guesser
from .settle import Plan
from .strategy import FIRST_BET, History, Player

_RATIO = 2.5  # between rungs; a stake half way between two is at most a tenth worse
_MIDDLE = 0.1  # the stake with the largest share, in a parameter's usual size
_SPREAD = 1.5  # in rungs, of the Cauchy weights: most stakes that help lie from 0.02 to 0.5
# Times the ladder's width if all went to plan, which it never quite does. A baseline must gain more
# to be worth another pass through time.
_WORTH_PLAYING, _WORTH_FOR_BASELINE = 1.2, 1.6


class Rungs(NamedTuple):
    """The bets to play."""

    aims: Floats  # (K, P), negated for an upper bound
    stakes: Floats  # the half-width that each aims at
    hedged: Bools  # against the other parameters; a linear program can mix the two kinds
    shares: Floats


def choose_rungs(
    first: Constraints, widths: Floats, player: Player, row: Row, eps: float
) -> Rungs | None:
    """Those that promise to bring a contrast's half-width well below `widths`."""
    contrasts = first.contrasts
    errors = errors_of(contrasts, invert(player.information()))
    units = np.abs(contrasts) @ player.units / np.abs(contrasts).sum(axis=1)
    shares = first.shares[: len(contrasts)] * LADDER_SHARE / FIRST_SHARE / 2
    seen = ~contrasts[:, row.integrals == 0].any(axis=1) & (errors > 0)
    ideal = np.sqrt(-2 * np.log(eps * shares * _rung_share(0.0))) * np.where(seen, errors, 1.0)
    rung = np.rint(np.log(ideal / (_MIDDLE * units)) / np.log(_RATIO))
    shares = shares * _rung_share(rung)
    thresholds = -np.log(eps * shares)
    # Where few events are expected, a bound is a count of them, not a multiple of the error.
    per_event = (np.abs(contrasts) / np.where(row.integrals > 0, row.integrals, np.inf)).max(
        axis=1, initial=0.0
    )
    promised = np.sqrt(2 * thresholds) * errors + thresholds * per_event
    worth = np.where(
        np.arange(len(widths)) < player.n_baseline, _WORTH_FOR_BASELINE, _WORTH_PLAYING
    )
    if not len(wide := np.flatnonzero(seen & (widths > worth * promised))):
        return None
    chosen = np.repeat(wide, 4)
    return Rungs(
        contrasts[chosen] * np.resize([1, 1, -1, -1], len(chosen))[:, None],
        _MIDDLE * units[chosen] * _RATIO ** rung[chosen],
        np.resize([False, True], len(chosen)),
        shares[chosen],
    )


def _rung_share(rung: Floats | float) -> Floats:
    """These sum to 1 over all whole numbers."""
    return np.tanh(np.pi * _SPREAD) * _SPREAD / np.pi / (_SPREAD**2 + rung**2)


class Ladder(Player):
    def __init__(
        self, design: Design, target: int, row: Row, guesser: Guesser, rungs: Rungs
    ) -> None:
        super().__init__(design, target, row, guesser, len(rungs.aims))
        self.rungs = rungs

    def plan(self, calendar: Calendar, date: Date, history: History) -> Plan | None:
        if history.n_events < FIRST_BET or not date.elapsed.time:
            return None
        _, guess = self.look_back(calendar, date, history)
        aims, gram = self.rungs.aims, self.information()
        alone = aims.T / (aims**2).sum(axis=1)
        toward = invert(gram) @ aims.T
        variance = np.einsum("kp,pk->k", aims, toward)
        directions = np.divide(
            toward, variance, out=alone, where=self.rungs.hedged & (variance > 0)
        )
        return self.to_plan(self.rungs.stakes * directions, guess)


def plan_ladders(
    ladders: list[Ladder], calendar: Calendar, date: Date, histories: list[History]
) -> list[Plan | None]:
    return [each.plan(calendar, date, own) for each, own in zip(ladders, histories, strict=True)]
