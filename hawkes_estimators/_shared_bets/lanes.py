"""Play some lanes through all blocks: plan from the past, then add the block's wealth."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._events.recording import Recording
from .._features.design import Design
from .._support.lanes import WIDTH
from .._support.typing import Bools, Floats, Ints
from .course import Course
from .forecast import Forecast, Outlook
from .normals import Ratios, compress
from .own_bets import OwnBets, plan_own_bets
from .play import new_tables, play_run
from .stakes import lane_parts, shared_stakes
from .steering import settings, skipping, steer

Report = Callable[[float], None]  # is told each share of the work that is done


class Played(NamedTuple):
    """Of K lanes."""

    ratios: Ratios
    integrals: Floats  # (K,): of each bet
    winnings: Floats  # the sums of `log(1 + h)`: (targets, K) if shared, and else (K,)

    @staticmethod
    def join(parts: "list[Played]") -> "Played":
        ratios, integrals, winnings = zip(*parts, strict=True)
        return Played(Ratios.join(list(ratios)), np.hstack(integrals), np.hstack(winnings))


class Table(NamedTuple):
    """What all bets of a group of targets have in common. `target` is any of them."""

    design: Design  # as from `plain_design`
    target: int
    forecast: Forecast

    def play_shared(
        self, numbers: Ints, targets: Ints, recording: Recording, report: Report
    ) -> Played:
        rungs, sides, aims = lane_parts(numbers, self.design.n_columns)
        stakes = shared_stakes(rungs, sides, aims >= self.design.n_baseline)

        def plan(*_: object) -> tuple[Floats, Floats]:
            return stakes, np.zeros(len(stakes))

        normals, winnings = self._play(recording, aims, plan, None, report)
        return self._played(normals, aims, None, winnings.T[targets])

    def play_own(
        self, chosen: list[OwnBets], mask: Bools | None, recording: Recording, report: Report
    ) -> Played:
        n_bins, sizes = self.design.n_baseline, [len(each.sources) for each in chosen]
        aims = n_bins + np.concatenate([each.sources for each in chosen])
        targets = np.repeat([each.target for each in chosen], sizes)
        pilots = new_tables(-(-len(aims) // WIDTH), self.design.n_columns)
        by_lane = np.ones((len(pilots) * WIDTH, self.design.n_columns))

        def plan(block: int, outlook: Outlook) -> tuple[Floats, Floats]:
            parts = zip(chosen, np.split(by_lane, np.cumsum(sizes)), strict=False)
            found = [plan_own_bets(bets, block, outlook, rows) for bets, rows in parts]
            pilots[:] = by_lane.reshape(len(pilots), WIDTH, -1).swapaxes(1, 2)
            stakes, saturation = map(np.concatenate, zip(*found, strict=True))
            return stakes, saturation

        normals, winnings = self._play(recording, aims, plan, pilots, report)
        allowed = None if mask is None else mask[targets]
        return self._played(normals, aims, allowed, winnings[np.arange(len(aims)), targets])

    def _play(
        self,
        recording: Recording,
        aims: Ints,
        plan: Callable[[int, Outlook], tuple[Floats, Floats]],
        pilots: Floats | None,
        report: Report,
    ) -> tuple[Floats, Floats]:
        """The normals, (K, P), and every node's winnings, (K, D)."""
        design, forecast, count = self.design, self.forecast, len(aims)
        n_groups, spare = -(-count // WIDTH), (0, -count % WIDTH)
        aims = np.pad(aims, spare, constant_values=design.n_baseline)
        normals, intended, directions = (new_tables(n_groups, design.n_columns) for _ in range(3))
        products, winnings = (new_tables(n_groups, design.n_nodes) for _ in range(2))
        products += 1.0
        course = Course(recording, design, self.target, forecast.newcomers)
        for block, outlook in enumerate(forecast.outlooks):
            stakes, saturation = (np.pad(each, spare) for each in plan(block, outlook))
            planned, skips = (
                settings(outlook, aims, stakes, saturation),
                skipping(outlook, aims, stakes),
            )
            steer(outlook, aims.reshape(-1, WIDTH), planned, normals, intended, directions)
            for run in course.runs(
                forecast.blocks.of(forecast.first + block), outlook.reach, outlook.n_first
            ):
                weights = outlook.pool.wariness(run.pooled)
                if pilots is None:
                    weights *= outlook.pool.weights(run.pooled)
                play_run(run, weights, directions, pilots, skips, normals, products, winnings)
                report(len(run.hit_steps) / len(recording.times))
        winnings += np.log(products, out=products)
        return _by_lane(normals)[:count], _by_lane(winnings)[:count]

    def _played(
        self, normals: Floats, aims: Ints, allowed: Bools | None, winnings: Floats
    ) -> Played:
        ratios = compress(normals, aims, self.forecast.integrals, self.design.n_baseline, allowed)
        return Played(ratios, normals[:, 0].copy(), winnings)


def _by_lane(tables: Floats) -> Floats:
    """From (groups, n, WIDTH) to (lanes, n)."""
    return tables.swapaxes(1, 2).reshape(-1, tables.shape[1])
