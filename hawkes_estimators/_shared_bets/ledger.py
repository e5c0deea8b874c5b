"""Settle the bets of a large network's targets, doing all that they share once.

1. `forecast` learns the sources' moments, block by block.
2. Each target's events choose which bets to play: a rung of each shared ladder, and a few of its
   own. The choice may look at all the data, since every bet has its share in advance.
3. `lanes` plays them. Tasks divide the bets, and not the targets.

No lane depends on which others are played, so neither do a target's constraints.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._confidence.bets import pass_key
from .._events.recording import Recording
from .._features.design import Design
from .._fit.nodes import fit_complete_history
from .._parallel.progress import Progress
from .._parallel.workers import Signal, Workers
from .._support.lanes import WIDTH
from .._support.typing import Floats, Ints
from .accounts import Account, Book
from .costs import Costs
from .course import plain_design
from .forecast import forecast
from .lanes import Played, Table
from .own_bets import OwnBets, choose_own_bets
from .stakes import Stakes, shared_stakes, side_shares

# With fewer, each target's own bets take under a minute in all, and a linear program suits them.
LEAST_NODES = 200
_TASK_BYTES = 128e6  # of the tables of the lanes that one task plays
_TABLES = 8  # of P or D rows, for each lane

Group = tuple[Design, list[int]]  # targets that have one `pass_key`


def shares_bets(design: Design, target: int) -> bool:
    """Whether the network is large, and the target's kernel one exponential with no inhibition."""
    plain = design.positive and design.dispersion is None and design.n_nodes >= LEAST_NODES
    return plain and design.plain_decay(target) is not None


def group_targets(recording: Recording, targets: list[tuple[Design, int]]) -> list[Group]:
    groups = defaultdict(list)
    for design, node in targets:
        groups[design, pass_key(recording, design, node)].append(node)
    return [(design, nodes) for (design, _), nodes in groups.items()]


class _Choice(NamedTuple):
    """Of one target's bets."""

    free: Ints
    n_events: int
    constant_bets: Floats
    lanes: Ints  # as `_lane_numbers` gives them
    own: OwnBets
    shares: Floats
    side_shares: tuple[float, float]
    estimate: Floats | None


@dataclass(frozen=True)
class Ledger:
    """Stakes suit the error rate `eps`. A `penalised` estimate is fitted again."""

    workers: Workers
    progress: Progress
    eps: float
    penalised: bool

    def settle(self, groups: list[Group]) -> dict[tuple[Design, int], Account]:
        workers = self.workers
        costs = [Costs(workers.recording, design) for design, _ in groups]
        jobs = [
            [(each.forecast, partial(_forecast, design, nodes[0]))]
            for (design, nodes), each in zip(groups, costs, strict=True)
        ]
        tables = [table for (table,) in self._run(jobs)]

        jobs = []
        for (design, nodes), table, each in zip(groups, tables, costs, strict=True):
            task = partial(_choose, design, table, self.eps, self.penalised)
            parts = workers.split(nodes, len(groups))
            jobs.append([(each.choice(part), partial(task, part)) for part in parts])
        choices = [[choice for part in parts for choice in part] for parts in self._run(jobs)]

        jobs, numbers = [], []
        for (design, nodes), table, chosen, each in zip(
            groups, tables, choices, costs, strict=True
        ):
            numbers.append(_union([choice.lanes for choice in chosen]))
            jobs.append(self._lane_jobs(design, table, nodes, numbers[-1], chosen, each))
            self.progress.add_work(sum(work for work, _ in jobs[-1]) - each.all_lanes(len(nodes)))
        found = zip(groups, tables, numbers, choices, self._run(jobs), strict=True)
        return {key: each for group in found for key, each in _open_accounts(*group).items()}

    def _lane_jobs(
        self,
        design: Design,
        table: Table,
        nodes: list[int],
        numbers: Ints,
        choices: list[_Choice],
        costs: Costs,
    ) -> list[tuple[float, Any]]:
        """The shared lanes, and then the targets' own."""
        most, jobs = max(int(_TASK_BYTES / (8 * _TABLES * design.n_columns)), WIDTH), []
        for part in np.array_split(numbers, self._n_jobs(len(numbers), most)):
            task = partial(_play_shared, table, part, np.array(nodes))
            jobs.append((costs.lanes(len(part), own=False), task))
        own = [choice.own for choice in choices if len(choice.own.sources)]
        ends = np.cumsum([len(each.sources) for each in own])
        n_jobs = self._n_jobs(ends[-1], most) if own else 0
        for job in range(n_jobs):
            places = np.flatnonzero((ends - 1) * n_jobs // ends[-1] == job).tolist()
            if some := [own[k] for k in places]:
                work = costs.lanes(sum(len(each.sources) for each in some), own=True)
                jobs.append((work, partial(_play_own, table, some, design.mask)))
        return jobs

    def _n_jobs(self, n_lanes: int, most: int) -> int:
        """Few, since each job lays out the events anew; and as many for each worker."""
        count = self.workers.count
        return max(min(-(-n_lanes // (most * count)) * count, -(-n_lanes // WIDTH)), 1)

    def _run(self, jobs: list[list[tuple[float, Any]]]) -> list[list[Any]]:
        """Each group has jobs, which are their work and a function, and gets their results."""
        flat = [job for group in jobs for job in group]
        task, work = partial(_call, self.workers.signal), [work for work, _ in flat]
        results = iter(self.workers.map(task, [[job] for job in flat], "", work=work))
        return [[next(results) for _ in group] for group in jobs]


def _call(signal: Signal, recording: Recording, job: list[tuple[float, Any]]) -> list[Any]:
    """The function takes the recording, and something to tell each share of its work."""
    ((work, function),) = job
    return [function(recording, lambda share: signal.report(share * work))]


def _forecast(design: Design, target: int, recording: Recording, report: Any) -> Table:
    trusted = design.trusted_time(recording, target).recording
    plain = plain_design(design)
    return Table(plain, target, forecast(trusted, plain, target, report))


def _choose(
    design: Design,
    table: Table,
    eps: float,
    penalised: bool,
    nodes: list[int],
    recording: Recording,
    report: Any,
) -> list[_Choice]:
    trusted, found = design.trusted_time(recording, nodes[0]).recording, table.forecast
    n_bins, choices = table.design.n_baseline, []
    for node, row in zip(nodes, table.design.rows(trusted, nodes, found.integrals), strict=True):
        allowed = np.ones(design.n_nodes, bool) if design.mask is None else design.mask[node]
        free = design.free_columns(node) + n_bins - design.n_baseline
        sides, n_events = side_shares(n_bins, allowed.sum()), len(row.features)
        # Midway between the thresholds of one row and of the whole network.
        stakes = Stakes(found, n_bins, -np.log(eps * sides[1] / np.sqrt(design.n_nodes)) + 1)
        constant_bets, constant_shares = stakes.constant(node, n_events)
        seen = free[found.integrals[free] > 0]
        rungs, shares = (each[:, seen] for each in stakes.shared(node, n_events))
        counted = trusted.counted_on(node)
        own = choose_own_bets(found, stakes.threshold, node, row, counted, allowed)
        shares = (shares * np.where(seen < n_bins, *sides)).ravel()
        shares = np.r_[constant_shares, shares, own.shares * sides[1]]
        refit = penalised or trusted is not recording.of(node)
        estimate = fit_complete_history(recording, node, design)[1] if refit else None
        lanes = _lane_numbers(rungs, seen, table.design.n_columns)
        choices.append(_Choice(free, n_events, constant_bets, lanes, own, shares, sides, estimate))
        report(1 / len(nodes))
    return choices


def _lane_numbers(rungs: Ints, aims: Ints, n_columns: int) -> Ints:
    """Each names a rung, a side and an aim. `rungs` has a row for each side."""
    return ((2 * rungs + np.arange(2)[:, None]) * n_columns + aims).ravel().astype(np.int32)


def _union(numbers: list[Ints]) -> Ints:
    used = np.zeros(max(each.max(initial=0) for each in numbers) + 1, dtype=bool)
    for each in numbers:
        used[each] = True
    return np.flatnonzero(used)


def _play_shared(
    table: Table, numbers: Ints, nodes: Ints, recording: Recording, report: Any
) -> Played:
    ladder, aims = np.divmod(numbers, table.design.n_columns)
    stakes = shared_stakes(ladder // 2, ladder % 2, aims >= table.design.n_baseline)
    return table.play_shared(recording, aims, stakes, nodes, report)


def _play_own(
    table: Table, chosen: list[OwnBets], mask: Any, recording: Recording, report: Any
) -> Played:
    return table.play_own(recording, chosen, mask, report)


def _open_accounts(
    group: Group, table: Table, numbers: Ints, choices: list[_Choice], played: list[Played]
) -> dict[tuple[Design, int], Account]:
    (design, nodes), found = group, table.forecast
    shared = Played.join([each for each in played if each.winnings.ndim == 2])
    none = Played(shared.ratios.take(numbers[:0]), np.zeros(0), np.zeros(0))
    own = Played.join([none, *(each for each in played if each.winnings.ndim == 1)])
    sides = numbers // table.design.n_columns % 2
    book = Book(shared.ratios, sides, found.integrals, table.design.n_baseline)
    accounts, first = {}, 0
    for place, (node, choice) in enumerate(zip(nodes, choices, strict=True)):
        lanes, bets = numbers.searchsorted(choice.lanes).astype(np.int32), choice.constant_bets
        mine = first + np.arange(len(choice.own.sides))
        first += len(mine)
        log_wealth = np.r_[
            choice.n_events * np.log1p(bets), shared.winnings[place, lanes], own.winnings[mine]
        ]
        if offset := design.offset(node):
            totals = bets * found.exposure, shared.integrals[lanes], own.integrals[mine]
            log_wealth -= offset * np.concatenate(totals)
        played_bets = bets, lanes, own.ratios.take(mine), choice.own.sides, log_wealth
        accounts[design, node] = Account(
            book, choice.free, *played_bets, choice.shares, choice.side_shares, choice.estimate
        )
    return accounts
