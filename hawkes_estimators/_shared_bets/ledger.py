"""Settle the bets of a large network's targets, doing all that they share once.

1. `forecast` learns the sources' moments, block by block.
2. `choices` picks each target's bets: a rung of each shared ladder, and a few of its own.
3. `lanes` plays them. Tasks divide the bets, and not the targets.

No lane depends on which others are played, so neither do a target's constraints.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from .._events.recording import Recording
from .._features.design import Design
from .._fit.selection import LARGE_NETWORK
from .._parallel.workers import Signal, Workers
from .._support.lanes import WIDTH
from .._support.typing import Floats, Ints
from .accounts import Account, open_accounts
from .choices import Choice, choose_bets
from .costs import Costs
from .course import plain_design
from .forecast import forecast
from .lanes import Report, Table

_TASK_BYTES = 128e6  # of the tables of the lanes that one task plays
_TABLES = 8  # of P or D rows, for each lane

Job = tuple[float, Callable[[Recording, Report], Any]]  # how much work it is, and the work


class Group(NamedTuple):
    """Targets that have one `pass_key`, with their estimates over their free columns."""

    design: Design
    estimates: dict[int, Floats]

    @property
    def nodes(self) -> list[int]:
        return list(self.estimates)

    def costs(self, recording: Recording) -> Costs:
        return Costs(recording, self.design, self.nodes[0])


def shares_bets(design: Design, target: int) -> bool:
    """Whether the network is large, and the target's kernel one exponential with no inhibition."""
    plain = design.positive and design.dispersion is None and design.n_nodes >= LARGE_NETWORK
    return plain and design.plain_decay(target) is not None


@dataclass(frozen=True)
class Ledger:
    """Stakes suit the error rate `eps`. A `penalised` estimate is fitted again."""

    workers: Workers
    eps: float
    penalised: bool

    def settle(self, groups: list[Group]) -> dict[tuple[Design, int], Account]:
        tables = [table for (table,) in self._run(list(map(self._forecast_jobs, groups)))]
        jobs = list(map(self._choice_jobs, groups, tables))
        choices = [list(chain(*parts)) for parts in self._run(jobs)]
        numbers = [_union([choice.lanes for choice in each]) for each in choices]
        played = self._run(list(map(self._lane_jobs, groups, tables, numbers, choices)))
        accounts: dict[tuple[Design, int], Account] = {}
        for k, (design, nodes) in enumerate(groups):
            offsets = [design.offset(node) for node in nodes]
            opened = open_accounts(tables[k], numbers[k], choices[k], played[k], offsets)
            accounts.update(zip([(design, node) for node in nodes], opened, strict=True))
        return accounts

    def _forecast_jobs(self, group: Group) -> list[Job]:
        work = group.costs(self.workers.recording).forecast
        return [(work, partial(_forecast, group.design, group.nodes[0]))]

    def _choice_jobs(self, group: Group, table: Table) -> list[Job]:
        task = partial(choose_bets, group.design, table, self.eps, self.penalised)
        costs = group.costs(self.workers.recording)
        return [
            (costs.choice(part), partial(task, {node: group.estimates[node] for node in part}))
            for part in self.workers.split(group.nodes)
        ]

    def _lane_jobs(
        self, group: Group, table: Table, numbers: Ints, choices: list[Choice]
    ) -> list[Job]:
        """The shared lanes, and then the targets' own."""
        costs, nodes = group.costs(self.workers.recording), np.array(group.nodes)
        jobs: list[Job] = [
            (costs.lanes(len(part), own=False), partial(table.play_shared, part, nodes))
            for part in np.array_split(numbers, self._n_jobs(len(numbers), table))
        ]
        if own := [choice.own for choice in choices if len(choice.own.sources)]:
            ends = np.cumsum([len(each.sources) for each in own])
            job_of = (ends - 1) * self._n_jobs(ends[-1], table) // ends[-1]
            for job in np.unique(job_of):
                some = [own[k] for k in np.flatnonzero(job_of == job)]
                work = costs.lanes(sum(len(each.sources) for each in some), own=True)
                jobs.append((work, partial(table.play_own, some, group.design.mask)))
        self.workers.progress.add_work(sum(work for work, _ in jobs) - costs.all_lanes(len(nodes)))
        return jobs

    def _n_jobs(self, n_lanes: int, table: Table) -> int:
        """Few, since each job lays out the events anew; and as many for each worker."""
        most, count = _TASK_BYTES / (8 * _TABLES * table.design.n_columns), self.workers.count
        return max(min(int(np.ceil(n_lanes / most / count)) * count, -(-n_lanes // WIDTH)), 1)

    def _run(self, jobs: list[list[Job]]) -> list[list[Any]]:
        """The results of each group's jobs."""
        flat, task = list(chain(*jobs)), partial(_call, self.workers.signal)
        results = iter(
            self.workers.map(task, [[job] for job in flat], "", work=[w for w, _ in flat])
        )
        return [[next(results) for _ in group] for group in jobs]


def _call(signal: Signal, recording: Recording, job: list[Job]) -> list[Any]:
    ((work, function),) = job
    return [function(recording, lambda share: signal.report(share * work))]


def _forecast(design: Design, target: int, recording: Recording, report: Report) -> Table:
    trusted, plain = design.trusted_time(recording, target).recording, plain_design(design)
    return Table(plain, target, forecast(trusted, plain, target, report))


def _union(numbers: list[Ints]) -> Ints:
    used = np.zeros(max(each.max(initial=0) for each in numbers) + 1, dtype=bool)
    for each in numbers:
        used[each] = True
    return np.flatnonzero(used)
