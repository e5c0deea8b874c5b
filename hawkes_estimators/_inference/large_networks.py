"""Rows of a large network, whose targets share their bets."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

import numpy as np

from .._confidence.bets import pass_key
from .._events.recording import Recording
from .._features.design import Design
from .._model.state import Fitted
from .._parallel.workers import Workers
from .._shared_bets.accounts import Account
from .._shared_bets.costs import bounding_cost
from .._shared_bets.ledger import Group, Ledger, shares_bets
from .._support.typing import Floats
from .rows import Target

MEMORY_BYTES = 512e6  # of settled bets that a model remembers between calls
_JOB_BETS = 200_000  # a fraction of a second, and about 100 MB of constraints
_SMALL_GROUP = 50  # targets


def is_shared(fitted: Fitted, target: Target) -> bool:
    """Constraints that a stored model holds are used as they are."""
    fresh = target.built is None and fitted.polyhedron == "exact"
    return fresh and shares_bets(target.design, target.node)


def map_shared(
    workers: Workers,
    fitted: Fitted,
    task: Callable[[Recording, list[Target]], list[Any]],
    targets: list[Target],
    label: str,
) -> list[Any]:
    """Settle the targets' bets, and run `task` on batches of them."""
    if not targets:
        return []
    recording, by_key = workers.recording, {_key(target): target for target in targets}
    results: dict[tuple[Design, int], Any] = {}
    groups, bounding = _groups(recording, targets), bounding_cost(fitted.design)
    work = sum(each.costs(recording).settling(each.nodes) for each in _fresh(fitted, groups))
    with workers.expecting(label, work + bounding * len(targets)):
        ledger = Ledger(workers, 1 - fitted.level, bool(fitted.l1_penalty))
        for wave in _waves(groups, workers.count):
            known = fitted.accounts | (fresh := ledger.settle(_fresh(fitted, wave)))
            _remember(fitted, fresh)
            jobs = [
                [by_key[design, node]._replace(account=known[design, node]) for node in part]
                for design, estimates in wave
                for part in _parts(list(estimates), design, workers.count)
            ]
            found = workers.map(task, jobs, label, work=[bounding * len(job) for job in jobs])
            results.update(zip(map(_key, chain(*jobs)), found, strict=True))
    return [results[_key(target)] for target in targets]


def _groups(recording: Recording, targets: list[Target]) -> list[Group]:
    estimates: dict[Any, dict[int, Floats]] = defaultdict(dict)
    for node, design, theta, *_ in targets:
        estimates[design, pass_key(recording, design, node)][node] = theta
    return [Group(design, each) for (design, _), each in estimates.items()]


def _fresh(fitted: Fitted, groups: list[Group]) -> list[Group]:
    """Without the targets whose accounts are remembered."""
    left = [
        Group(design, {k: v for k, v in estimates.items() if (design, k) not in fitted.accounts})
        for design, estimates in groups
    ]
    return [group for group in left if group.estimates]


def _waves(groups: list[Group], n_workers: int) -> Iterator[list[Group]]:
    """A group holds much memory until it is bounded, so only small ones go together."""
    wave: list[Group] = []
    for group in groups:
        wave.append(group)
        if len(wave) == n_workers or len(group.estimates) > _SMALL_GROUP:
            yield wave
            wave = []
    if wave:
        yield wave


def _parts(nodes: list[int], design: Design, n_workers: int) -> list[list[int]]:
    count = min(max(2 * len(nodes) * design.n_columns // _JOB_BETS, n_workers), len(nodes))
    return [part.tolist() for part in np.array_split(nodes, count)]


def _key(target: Target) -> tuple[Design, int]:
    return target.design, target.node


def _remember(fitted: Fitted, fresh: dict[tuple[Design, int], Account]) -> None:
    """All or none, since a few missing rows cost much of what all do."""
    every = [*fitted.accounts.values(), *fresh.values()]
    books = {id(each.book): each.book.ratios for each in every}.values()
    size = sum(each.n_bytes for each in every)
    if size + sum(array.nbytes for ratios in books for array in ratios) <= MEMORY_BYTES:
        fitted.accounts.update(fresh)
