"""How much of a `PartitionConstraint` a selection uses, in a form that compiled loops can keep up to date."""

from typing import NamedTuple

from fairselect._utils.arrays import Array
from fairselect._utils.compiling import inlined

SIZE, CLAIMED, MAX_SIZE = range(3)


class Usage(NamedTuple):
    """Only this module reads ``low``, ``cap`` and ``tally``; solvers ask the functions below."""

    groups: Array
    costs: Array
    low: Array
    cap: Array
    counts: Array
    spent: Array
    members: Array
    """The first ``tally[SIZE]`` entries are the selected rows, ``initial`` first."""
    slot: Array
    """Each row's place in ``members``, or -1."""
    tally: Array
    """``CLAIMED`` counts the places that are taken or reserved."""


def selected_rows(usage: Usage) -> Array:
    """A view, which the next change overwrites."""
    return usage.members[: usage.tally[SIZE]]


def selected_mask(usage: Usage) -> Array:
    return usage.slot >= 0


@inlined
def n_selected(usage: Usage) -> int:
    return usage.tally[SIZE]


@inlined
def member(usage: Usage, place: int) -> int:
    return usage.members[place]


@inlined
def place_of(usage: Usage, row: int) -> int:
    """Among the selected rows, or -1."""
    return usage.slot[row]


@inlined
def is_affordable(usage: Usage, row: int) -> bool:
    """Whether the row would fit if its group had no other."""
    return usage.costs[row] <= usage.cap[usage.groups[row]]


@inlined
def excess(usage: Usage, group: int) -> float:
    """What the group spends beyond its cap; negative while there is room."""
    return usage.spent[group] - usage.cap[group]


@inlined
def is_crowded(usage: Usage) -> bool:
    return usage.tally[CLAIMED] > usage.tally[MAX_SIZE]


@inlined
def add_row(usage: Usage, row: int) -> None:
    group, size = usage.groups[row], usage.tally[SIZE]
    usage.tally[CLAIMED] += usage.counts[group] >= usage.low[group]
    usage.counts[group] += 1
    usage.spent[group] += usage.costs[row]
    usage.members[size], usage.slot[row], usage.tally[SIZE] = row, size, size + 1


@inlined
def remove_row(usage: Usage, row: int) -> None:
    group, size = usage.groups[row], usage.tally[SIZE] - 1
    usage.counts[group] -= 1
    usage.spent[group] = usage.spent[group] - usage.costs[row] if usage.counts[group] else 0.0
    usage.tally[CLAIMED] -= usage.counts[group] >= usage.low[group]
    last, slot = usage.members[size], usage.slot[row]
    usage.members[slot], usage.slot[last] = last, slot
    usage.slot[row], usage.tally[SIZE] = -1, size


@inlined
def can_add(usage: Usage, row: int) -> bool:
    group = usage.groups[row]
    has_place = (usage.tally[CLAIMED] < usage.tally[MAX_SIZE]) | (usage.counts[group] < usage.low[group])
    return has_place & (usage.slot[row] < 0) & (usage.spent[group] + usage.costs[row] <= usage.cap[group])


@inlined
def can_swap(usage: Usage, row: int, leaving: int) -> bool:
    group, other = usage.groups[row], usage.groups[leaving]
    same = group == other
    frees_place = same | (usage.counts[other] > usage.low[other])
    has_place = (usage.tally[CLAIMED] < usage.tally[MAX_SIZE]) | (usage.counts[group] < usage.low[group])
    spent = usage.spent[group] + usage.costs[row] - same * usage.costs[leaving]
    return (has_place | frees_place) & (spent <= usage.cap[group])


@inlined
def relieves(usage: Usage, row: int) -> bool:
    """Whether removing this selected row brings an exceeded constraint closer."""
    group = usage.groups[row]
    is_crowding = is_crowded(usage) & (usage.counts[group] > usage.low[group])
    return is_crowding | ((usage.spent[group] > usage.cap[group]) & (usage.costs[row] > 0))


def addable(usage: Usage, rows: Array) -> Array:
    return rows[can_add(usage, rows)]  # type: ignore[arg-type]
