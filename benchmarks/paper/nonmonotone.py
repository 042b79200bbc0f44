"""Baselines for the non-monotone cover, re-implemented from their papers' descriptions.

Each fills a selection, given each group's cap. They skip a row whose gain on the empty set already rules
it out, which changes no pick.
"""

import math

import numpy as np

from fairselect._constraints.partition import PartitionConstraint
from fairselect._solvers.bicriteria import blocks
from fairselect._solvers.queue import LazyQueue
from fairselect._solvers.selection import Selection
from fairselect._utils.arrays import split_by

STREAM_RATIO, GUIDED_RATIO = 1 / (3 + 2 * math.sqrt(2)), 0.305
_LOOK_CHANCE, _SWAP_FACTOR = 1 / (2 + math.sqrt(2)), 1 + math.sqrt(2)
_GUIDED_PART = 0.559


def stream(selection, caps, rng):
    """STREAM (Feldman, Karbasi and Kazemi 2018): one pass over a sample, swapping out the least useful member."""
    problem, groups = selection.problem, selection.usage.groups
    credits = [{} for _ in caps]  # each member's gain over the members that arrived before it
    prices = [0.0 if cap else np.inf for cap in caps]
    members = []
    seen = np.flatnonzero(rng.random(problem.n_rows) < _LOOK_CHANCE)
    for row, group, bound in zip(
        seen.tolist(), groups[seen].tolist(), problem.opening_gains[seen].tolist(), strict=True
    ):
        if bound < prices[group] or selection.measure(np.array([row]))[0] < prices[group]:
            continue
        arrivals = [row]
        if len(credits[group]) == caps[group]:
            leaving = min(credits[group], key=credits[group].get)
            del credits[group][leaving]
            at = members.index(leaving)
            for member in members[at:]:
                selection.remove(member)
            members, arrivals = members[:at], [*members[at + 1 :], row]
            problem.n_queries += len(arrivals)
        for member in arrivals:
            before = selection.value
            selection.add(member)
            credits[groups[member]][member] = selection.value - before
        members += arrivals
        for other, cap in enumerate(caps):
            if 0 < cap == len(credits[other]):
                prices[other] = _SWAP_FACTOR * min(credits[other].values())


def random_greedy(selection, caps, rng):
    """RG (Buchbinder, Feldman, Naor and Schwartz 2014): k draws among the k best rows, whatever their group."""
    size, pool = int(caps.sum()), blocks.RankedPool(selection, np.arange(selection.problem.n_rows))
    for rank in rng.integers(size, size=size).tolist():
        if (row := pool.pop(rank)) >= 0:
            selection.add(row)


def guided_random_greedy(selection, caps, rng, epsilon):
    """GUIDED-RG (Chen, Nath, Peng and Kuhnle 2024): random greedy that at first keeps away from a local optimum."""
    problem = selection.problem
    guide = twin_greedy(problem, caps)
    by_promise = [
        rows[np.argsort(-problem.opening_gains[rows], kind="stable")]
        for rows in split_by(problem.ground.groups, len(caps))
    ]
    swap_search(guide, caps, by_promise, epsilon)
    outside = [rows[guide.usage.slot[rows] < 0] for rows in by_promise]
    size, drawn = int(caps.sum()), Selection.unlimited(problem)
    slots = [[-1] * cap for cap in caps]
    for turn, group in enumerate(rng.choice(len(caps), size, p=caps / size).tolist()):
        candidates = outside if turn < _GUIDED_PART * size else by_promise
        row, _ = _row_at_rank(drawn, candidates[group], rng.integers(caps[group]))
        slot = rng.integers(caps[group])
        if slots[group][slot] >= 0:
            drawn.remove(slots[group][slot])
        if row >= 0:
            drawn.add(row)
        slots[group][slot] = row
    for row in max(guide, drawn, key=lambda result: result.value).rows:
        selection.add(row)


def twin_greedy(problem, caps):
    """TwinGreedy (Han, Cao, Cui and Wu 2020): grow two disjoint sets, always by the best gain, and keep the better."""
    twins = [Selection(problem, PartitionConstraint.of_caps(caps)) for _ in range(2)]
    queues = [LazyQueue(twin, np.arange(problem.n_rows), False, problem.prices) for twin in twins]
    while True:
        rows = [queue.best() for queue in queues]
        gains = [twin.bounds[row] if row >= 0 else 0 for twin, row in zip(twins, rows, strict=True)]
        if max(gains) <= 0:
            return Selection(problem, PartitionConstraint.of_caps(caps), max(twins, key=lambda twin: twin.value).rows)
        winner = int(np.argmax(gains))
        twins[winner].add(rows[winner])
        twins[1 - winner].usage.slot[rows[winner]] = problem.n_rows  # so that it looks taken there too


def swap_search(selection, caps, by_promise, epsilon):
    """Add, drop or swap within a group, while the gain less the loss is worth epsilon / k of the value."""
    while True:
        members, moves = selection.rows, []
        losses = selection.state.losses(members)
        selection.problem.n_queries += len(members)
        for group in np.flatnonzero(caps):
            entering, gain = _row_at_rank(selection, by_promise[group], 0)
            own = selection.usage.groups[members] == group
            exits = [*zip(losses[own], members[own], strict=True), *[(0.0, -1)] * int(own.sum() < caps[group])]
            loss, leaving = min(exits)
            moves.append((gain - loss, entering, leaving))
        worth, entering, leaving = max(moves)
        if worth <= 0 or worth < epsilon / caps.sum() * (selection.value + selection.problem.traits.offset):
            return
        if leaving >= 0:
            selection.remove(leaving)
        if entering >= 0:
            selection.add(entering)


def _row_at_rank(selection, by_promise, rank):
    """The unselected row at this rank by gain, and its gain; or a dummy, -1, of gain 0."""
    rows, gains = by_promise[:0], np.empty(0)
    start, step, bar = 0, rank + 8, 0.0
    while start < len(by_promise) and selection.problem.opening_gains[by_promise[start]] > bar:
        batch = by_promise[start : start + step]
        batch = batch[selection.usage.slot[batch] < 0]
        rows, gains = np.append(rows, batch), np.append(gains, selection.measure(batch))
        best = np.argsort(-gains, kind="stable")[: rank + 1]
        rows, gains, start, step = rows[best], gains[best], start + step, 2 * step
        bar = max(gains[rank], 0.0) if len(gains) > rank else 0.0
    return (rows[rank], bar) if bar > 0 else (-1, 0.0)
