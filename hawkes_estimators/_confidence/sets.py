"""The exact confidence set of each target, from all the bets that help it."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np

from .._events.recording import Recording
from .._features.design import Design
from .._features.pieces import Pieces
from .._parallel.workers import Signal
from .._support.typing import Floats
from .bets import Game, Plans
from .concentration import distances
from .constraints import Constraints
from .inhibition import Clipping, Played
from .mixture import MixtureBet
from .stake_grid import choose_stakes


def exact_constraints(
    recording: Recording,
    design: Design,
    estimates: dict[int, Floats],
    eps: float,
    *,
    refit: bool = False,
    rival: bool = False,
    wanted: Callable[[int], Floats] | None = None,
    signal: Signal | None = None,
    work: float = 0.0,
) -> list[Constraints]:
    """For targets that have one `pass_key`, with stakes suited to the error rate `eps`.

    The `estimates`, over each one's free columns, only steer what is computed. They maximise the
    likelihood of the time that is bet on, unless they are to be `refit`. A `rival` kernel is one of
    many, and gets less effort. Each target reports this much `work` to `signal`.

    The plug-in bets come first. Where their bounds look wide, the grid of stakes and the mixture
    bet add constraints. A signed model's are then corrected for clipping. A negative binomial
    likelihood is not concave, so it has no mixture bet.
    """
    game, signal = Game(recording, design, list(estimates)), signal or Signal()
    played: dict[int, list[Played]] = defaultdict(list)

    def watch(work: float, first_rows: dict[int, int], pieces: Pieces, plans: Plans) -> None:
        signal.report(work * len(plans) * pieces.length.sum() / game.recording.exposure)
        if not design.positive:
            kept = Pieces._make(map(np.copy, pieces))  # and not their larger buffers
            for target, plan in plans.items():
                if plan is not None:
                    played[target].append(Played.of(kept, plan, first_rows.get(target, 0)))

    if design.dispersion is not None:
        game.set_odds(estimates, refit, eps)
    found, mixtures, grids = {}, {}, {}
    plug_in_bets = game.plug_in_bets(eps, partial(watch, work, {}), wanted)
    for (target, row), plug_in in zip(game.rows.items(), plug_in_bets, strict=True):
        signal.check()
        if odds := game.odds.get(target):
            theta, widths = odds.theta, np.full(len(plug_in.contrasts), np.inf)
        else:
            bet = MixtureBet(design, game.recording, target, row, estimates[target], refit)
            theta, widths = bet.best.theta, bet.predicted_widths(plug_in.contrasts, eps)
            mixtures[target] = bet
        found[target] = plug_in._replace(estimate=theta)
        widths = np.minimum(found[target].rough_widths(eps, with_off_axis=False), widths)
        if chosen := choose_stakes(plug_in, widths, game.strategies[target], row, eps):
            grids[target] = chosen
    first_rows = {target: len(found[target].A) for target in grids}
    for target, rows in game.play_grids(grids, partial(watch, 0.0, first_rows)).items():
        found[target] = found[target].with_rows(*rows)

    for target in list(mixtures):
        signal.check()
        bet = mixtures.pop(target)  # so that its samples of the features are freed
        if design.positive:
            found[target] = _with_tangents(found[target], bet, eps)
        else:
            own = target, game.rows[target], bet, played.pop(target, [])
            clipping = Clipping(design, recording.events, *own, signal.check)
            found[target] = clipping.allow_for(found[target], eps, quickly=rival)
    return list(found.values())


def _with_tangents(constraints: Constraints, bet: MixtureBet, eps: float) -> Constraints:
    """Only the contrasts that look wide are measured, and only those that are get tangents."""
    contrasts, widths = constraints.contrasts, np.zeros((2, len(constraints.contrasts)))
    predicted = bet.predicted_widths(contrasts, eps)
    look_wide = constraints.rough_widths(eps, with_off_axis=True) > predicted
    if look_wide.any():
        widths[:, look_wide] = distances(constraints, eps, contrasts[look_wide])
    return bet.tighten(constraints, bet.loose_directions(contrasts, widths, eps), eps)
