"""What all kinds of move share: their interface, the best selection so far, and random numbers."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from fairselect._constraints.usage import Usage, place_of, selected_mask
from fairselect._solvers.selection import Selection
from fairselect._utils.arrays import Array
from fairselect._utils.compiling import inlined


class Record(NamedTuple):
    """The best selection so far. Keeping a new one costs only the rows that changed since the last."""

    value: Array
    mask: Array
    is_changed: Array
    changed: Array
    n_changed: Array


def new_record(selection: Selection) -> Record:
    n_rows = selection.problem.n_rows
    return Record(
        np.array([selection.value]),
        selected_mask(selection.usage),
        np.zeros(n_rows, bool),
        np.empty(n_rows, np.int64),
        np.zeros(1, np.int64),
    )


class Moves(ABC):
    """Changes a selection within its constraint. The path depends on the seed, never on the work allowed."""

    setup_cost = 0.0
    """The work that each call to `advance` costs before its first move."""

    def __init__(self, selection: Selection, seed: int) -> None:
        self.selection, self.rng = selection, np.random.default_rng(seed)
        self.random = self.rng.integers(1, 2**63, 1).astype(np.uint64)

    @abstractmethod
    def advance(self, record: Record, work: float, goal: float) -> float:
        """Move for about this much work, or until the record reaches the goal. Returns the work done."""


@runtime_checkable
class HasMoves(Protocol):
    def moves(self, selection: Selection, seed: int) -> Moves:
        """Compiled moves for a selection whose state this oracle is."""


@runtime_checkable
class SetsSearchWork(Protocol):
    def search_work(self, usual: float) -> float:
        """The work of ``refine=1``, for an oracle whose searches repay more or less than the usual."""


@inlined
def note_change(record: Record, row: int) -> None:
    if not record.is_changed[row]:
        record.is_changed[row], record.changed[record.n_changed[0]] = True, row
        record.n_changed[0] += 1


@inlined
def keep(record: Record, usage: Usage, value: float) -> None:
    for index in range(record.n_changed[0]):
        row = record.changed[index]
        record.mask[row], record.is_changed[row] = place_of(usage, row) >= 0, False
    record.value[0], record.n_changed[0] = value, 0


@inlined
def uniform(random: Array) -> float:
    """In (0, 1), by xorshift*: numba's own generator is shared by whatever else runs on the thread."""
    bits = random[0]
    bits ^= bits >> np.uint64(12)
    bits ^= bits << np.uint64(25)
    bits ^= bits >> np.uint64(27)
    random[0] = bits
    return (np.int64((bits * np.uint64(0x2545F4914F6CDD1D)) >> np.uint64(12)) + 0.5) / 2.0**52


@inlined
def pick(random: Array, count: int) -> int:
    return int(uniform(random) * count)
