"""Scores: the sum of one given number for each selected row."""

from dataclasses import dataclass, field, replace

import numpy as np

from fairselect._core.data import Data
from fairselect._core.oracle import Oracle, Traits
from fairselect._core.rows import Rows
from fairselect._core.shard import ShardedObjective, Shards
from fairselect._core.values import Evaluation, ValueRange
from fairselect._solvers.search.driver import allowance
from fairselect._solvers.search.moves import Moves, Record
from fairselect._solvers.search.plain import PlainMoves
from fairselect._solvers.selection import Selection
from fairselect._utils.arrays import Array, ratio
from fairselect._utils.wording import named
from fairselect.objectives._base import BuiltinObjective


class Scores(BuiltinObjective):
    """The sum of the selected rows' scores, which ``fit`` takes as ``scores=``.

    Alone, it takes the best rows that the shares allow. In a `Mixture` it draws the selection toward them.
    Scores may be negative. With ``n_samples`` or ``quotas``, such rows then fill the places that are left.

    Examples
    --------
    >>> from fairselect import FairCoverSelector
    >>> X, groups = [[0], [1], [2], [3]], ["a", "a", "b", "b"]
    >>> FairCoverSelector(Scores(), n_samples=2).fit(X, groups=groups, scores=[8, 9, 2, 1]).indices_
    array([1, 2])
    """

    _inputs = ("scores", "existing")

    def _needed_inputs(self) -> frozenset[str]:
        return self._honoured_inputs() & {"scores"}

    def _oracle(self, data: Data, whole: Data | None = None) -> Oracle:
        """``whole`` has all rows, if ``data`` has only a pool."""
        whole = whole or data
        if data.scores is None or whole.scores is None:
            raise ValueError("Scores needs scores. Use it in a selector, and pass scores= to fit.")
        offered = whole.scores[whole.candidates]
        if offered.min() < 0 and (size := _fixed_size(data)):
            return ScoreOracle(data, data.scores, float(offered.min()), size, whole)
        if offered.min() < 0 and not data.has_limit and offered.max() <= 0:
            raise ValueError(
                f"No row has a positive score, so none helps to reach a target. Set {named('n_samples')} instead."
            )
        return ScoreOracle(data, data.scores, whole=whole)

    def _sharded(self, shards: Shards) -> ShardedObjective:
        return _ShardedScores(self, shards)


class _ShardedScores(ShardedObjective):
    """The client has every score, so it needs no task."""

    def own_pool(self) -> Rows:
        return self.shards.data

    def oracle(self, pool: Rows, data: Data) -> Oracle:
        return self.objective._oracle(data, self.shards.data)

    def group_coverage(self, selected: Rows) -> None:
        return None


@dataclass(frozen=True)
class PathEvaluation(Evaluation):
    """The gains are those of the given scores, while coverage follows the shifted ones."""

    path: Array = field(default_factory=lambda: np.empty(0))

    def prefix_values(self) -> Array:
        return self.path


class ScoreOracle(Oracle):
    def __init__(self, data: Data, scores: Array, shift: float = 0.0, size: int = 0, whole: Data | None = None) -> None:
        """Among selections of one ``size``, lowering all scores by ``shift`` only changes the value by a constant."""
        super().__init__(data)
        self.scores = scores - shift
        whole = whole or replace(data, scores=scores)
        offered = whole.scores[whole.candidates] - shift  # type: ignore[index]
        self._offered = np.bincount(whole.groups[whole.candidates], offered.clip(0), whole.n_groups)
        self._ceiling, self._largest = float(offered.clip(0).sum()), float(np.abs(offered).max())
        is_monotone = bool(offered.min() >= 0)
        self.traits = Traits("given scores", query_cost=5.0, monotone=is_monotone, separable=True, offset=shift * size)
        if shift:
            self.notes.append(f"Coverage counts each score from the lowest, which is {shift:.6g}.")
        if data.existing is not None:
            self.notes.append("A row's score is the same whatever the existing rows are.")
        self.clear()

    def clear(self) -> None:
        self.value = 0.0

    def gains(self, candidates: Array) -> Array:
        return self.scores[candidates]

    def losses(self, rows: Array) -> Array:
        return self.scores[rows]

    def add(self, row: int) -> None:
        self.value += float(self.scores[row])

    def remove(self, row: int) -> None:
        self.value -= float(self.scores[row])

    def tolerance(self, value: float) -> float:
        return super().tolerance(max(abs(value), self._largest))

    def value_range(self) -> ValueRange:
        # A search for the best value would take every row where the shares ask for that, and so miss this one.
        return ValueRange(0.0, self._ceiling, is_exact=self.traits.monotone or self.data.has_limit)

    def evaluate(self, order: Array) -> Evaluation:
        scores, offered = self.scores[order], self._offered
        taken = np.bincount(self.data.groups[order], scores, len(offered)).astype(float)
        gains = self.data.scores[order]  # type: ignore[index]
        return PathEvaluation(
            float(scores.sum()), gains, group_coverage=ratio(taken, offered), group_stakes=offered, path=scores.cumsum()
        )

    def moves(self, selection: Selection, seed: int) -> Moves:
        return _ScoreMoves(selection, seed, None, allowance(selection.problem))


class _ScoreMoves(PlainMoves):
    def advance(self, record: Record, work: float, goal: float) -> float:
        is_greedy_exact = goal == np.inf and not self.selection.problem.ground.has_unequal_costs  # on a matroid
        return np.inf if is_greedy_exact else super().advance(record, work, goal)


def _fixed_size(data: Data) -> int:
    """How many rows the request takes even if none gains anything, or 0 if it leaves the size open."""
    if data.solve_alone is None:
        return 0
    useless, useful = (data.solve_alone(ScoreOracle(data, np.full(data.n_rows, score))) for score in (0.0, 1.0))
    return len(useless.rows) if len(useless.rows) == len(useful.rows) else 0
