"""Moves for set cover, in rounds of several styles, since none suits every instance.

A *tabu* step covers an uncovered column and drops what then exceeds the constraint. Columns that stay
uncovered grow urgent, which lifts the search out of local optima (Gao, Yao, Weise and Li 2015).
Such forced steps pack a knapsack badly, so with unequal costs there is *annealing* too.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fairselect._constraints.usage import (
    Usage,
    add_row,
    excess,
    is_affordable,
    is_crowded,
    member,
    n_selected,
    relieves,
    remove_row,
    selected_mask,
)
from fairselect._solvers.search.driver import allowance
from fairselect._solvers.search.moves import Moves, Record, keep, note_change, pick
from fairselect._solvers.selection import Selection
from fairselect._utils.arrays import Array
from fairselect._utils.compiling import uncounted
from fairselect.objectives._set_cover.annealing import AnnealingState, anneal
from fairselect.objectives._set_cover.core import small_cover
from fairselect.objectives._set_cover.scores import CoverScores, credit, flip, new_scores, reset

if TYPE_CHECKING:
    from fairselect.objectives._set_cover.oracle import CoverOracle


class Style(NamedTuple):
    columns_tried: int
    longest_tabu: int
    urgency_step: float
    half_life: int
    """Steps in which added urgency halves."""


_COVERING_ALL = Style(1, 4, 0.1, 2000)
_COVERING_PART = (Style(16, 2, 0.3, 30), Style(8, 4, 0.0, 10**9), Style(24, 4, 0.05, 60), Style(2, 4, 0.0, 10**9))
_FEW_UNCOVERED = 8
_HEAT = 0.033
_ODD_ROUND = 8
"""One round in this many uses the style that is less likely to suit."""
_WORTH_MOVING, _FIRST_RATE, _RATE_RANGE = 0.4, 0.8, 30
"""As multiples of the value for cost of the selection's poorer rows."""
_WINDOW = 512
_LARGE_COVER = 500
_CORE_EFFORT = 0.75
"""The part of the work of ``refine=1`` that goes to the core of a large full cover."""


class CoverMoves(Moves):
    def __init__(self, state: "CoverOracle", selection: Selection, seed: int) -> None:
        super().__init__(selection, seed)
        self.state = state
        self.scores = new_scores(self.state, selection.problem.prices)
        self.setup_cost = 3.0 * (len(self.state.items) + len(self.state.weights))
        self.has_costs = selection.problem.ground.has_unequal_costs
        self.step = self.n_rounds = 0
        self.annealing: AnnealingState | None = None
        self.seed, self.has_tried_core = seed, self.has_costs or selection.size < _LARGE_COVER
        self.known_cover: Array | None = None

    def advance(self, record: Record, work: float, goal: float) -> float:
        selection = self.selection
        if not self.has_tried_core and goal < np.inf and self._uncovered_at_goal(record, goal) < 0.5:
            self.has_tried_core = True
            self.known_cover = small_cover(self.state, selection.problem.ground, _CORE_EFFORT, self.seed)
            if self._take_known_cover(record):
                return _CORE_EFFORT * allowance(selection.problem)
        if self._take_known_cover(record):
            return 0.0
        self.n_rounds += 1
        is_odd_round = self.n_rounds % _ODD_ROUND == 0
        if self.selection.size <= self.selection.n_fixed or self._uncovered_at_goal(record, goal) < _FEW_UNCOVERED:
            anneals, style = self.has_costs and is_odd_round, _COVERING_ALL
        else:
            anneals, style = self.has_costs and not is_odd_round, _COVERING_PART[self.n_rounds % len(_COVERING_PART)]
        if anneals or style is not _COVERING_ALL:
            self.scores.urgency[:] = self.scores.weights
        return self._anneal(record, work, goal) if anneals else self._tabu(record, work, goal, style)

    def _take_known_cover(self, record: Record) -> bool:
        selection, rows = self.selection, self.known_cover
        if rows is None or not selection.constraint.allows(selection.problem.ground, rows):
            return False
        leaving, entering = np.setdiff1d(selection.rows, rows), np.setdiff1d(rows, selection.rows)
        for change, some in ((selection.remove, leaving), (selection.add, entering)):
            for row in some:
                change(row)
                note_change(record, row)
        keep(record, selection.usage, selection.value)
        self.known_cover = None
        return True

    def _uncovered_at_goal(self, record: Record, goal: float) -> float:
        weights = self.state.weights
        missing = weights.sum() - (goal if goal < np.inf else record.value[0])
        return float(missing * np.count_nonzero(weights) / max(weights.sum(), 1e-300))

    def _tabu(self, record: Record, work: float, goal: float, style: Style) -> float:
        selection, before = self.selection, self.step
        self.state.value, spent, self.step = _tabu(
            self.scores, selection.usage, record, selection.n_fixed, self.random, self.step, goal, work, style
        )
        selection.problem.n_queries += self.step - before
        return spent

    def _anneal(self, record: Record, work: float, goal: float) -> float:
        selection, problem = self.selection, self.selection.problem
        free = selection.free_rows
        losses = self.state.losses(free)
        is_paid_for = (losses > 0) & (problem.ground.costs[free] > 0)
        if not is_paid_for.any():
            return self._tabu(record, work, goal, _COVERING_ALL)
        rate = float(np.quantile((losses / problem.prices[free])[is_paid_for], 0.1))
        if self.annealing is None:
            rows = np.union1d(np.flatnonzero(problem.opening_gains / problem.prices > _WORTH_MOVING * rate), free)
            rates = np.full(problem.n_groups, _FIRST_RATE * rate)
            self.annealing = AnnealingState(
                self.rng.permutation(rows), rows, np.zeros(problem.n_rows), rates, np.zeros(1)
            )
        self.annealing.rates.clip(rate / _RATE_RANGE, rate * _RATE_RANGE, out=self.annealing.rates)
        heat = _HEAT * float(np.median(losses[is_paid_for]))
        self.state.value, spent, n_tried = anneal(
            self.scores, selection.usage, record, self.annealing, selection.n_fixed, self.random, heat, goal, work
        )
        problem.n_queries += n_tried
        before = selection.rows
        selection.shrink_to(selection.constraint)
        for row in before[~selected_mask(selection.usage)[before]]:
            note_change(record, row)
        return spent + 3e5 + 50 * problem.n_rows


@uncounted
def _best_entering(
    scores: CoverScores, usage: Usage, random: Array, n_items: int, barred_since: int
) -> tuple[int, int]:
    best, best_score, work = -1, -np.inf, 0
    for _ in range(n_items):
        item = scores.uncovered[pick(random, scores.n_uncovered[0])]
        start, stop = scores.holder_starts[item], scores.holder_starts[item + 1]
        work += 40 + 3 * (stop - start)
        for entry in range(start, stop):
            row = scores.holders[entry]
            score = scores.score[row] * scores.per_price[row]
            if score < best_score or scores.moved_at[row] >= barred_since or not is_affordable(usage, row):
                continue
            if score > best_score or scores.moved_at[row] < scores.moved_at[best]:
                best, best_score = row, score
    return best, work


@uncounted
def _best_leaving(
    scores: CoverScores, usage: Usage, random: Array, n_fixed: int, entered: int, barred_since: int
) -> tuple[int, int]:
    """The row that relieves the constraint at the least loss, among a window of the selected rows."""
    n_free = n_selected(usage) - n_fixed
    best, best_score, at, looked = entered, np.inf, pick(random, n_free), 0
    while looked < n_free and (looked < _WINDOW or best == entered):
        row = member(usage, n_fixed + at)
        at, looked = at + 1 if at + 1 < n_free else 0, looked + 1
        score = scores.score[row] * scores.per_price[row]
        if score <= best_score and row != entered and relieves(usage, row):
            score = score if scores.moved_at[row] < barred_since else 1e300
            if score < best_score or (score == best_score and scores.moved_at[row] < scores.moved_at[best]):
                best, best_score = row, score
    return best, 20 + 7 * looked


@uncounted
def _tabu(
    scores: CoverScores,
    usage: Usage,
    record: Record,
    n_fixed: int,
    random: Array,
    step: int,
    goal: float,
    work: float,
    style: Style,
) -> tuple[float, float, int]:
    value, spent = reset(scores, usage), 0.0
    while spent < work and record.value[0] < goal:
        if not scores.n_uncovered[0]:
            return value, np.inf, step
        step += 1
        row, done = _best_entering(
            scores, usage, random, style.columns_tried, step - 1 - pick(random, style.longest_tabu)
        )
        spent += 100 + done
        if row >= 0:
            change, done = flip(scores, row, 1)
            add_row(usage, row)
            note_change(record, row)
            value, spent, scores.moved_at[row], group = value + change, spent + done, step, usage.groups[row]
            while is_crowded(usage) or excess(usage, group) > 0:
                leaving, looked = _best_leaving(scores, usage, random, n_fixed, row, step - 1)
                change, done = flip(scores, leaving, -1)
                remove_row(usage, leaving)
                note_change(record, leaving)
                value, spent, scores.moved_at[leaving] = value + change, spent + done + looked, step
                if leaving == row:
                    break
            if value > record.value[0]:
                keep(record, usage, value)
        for _ in range(min(scores.n_uncovered[0], _FEW_UNCOVERED if style.urgency_step else 0)):
            item = scores.uncovered[pick(random, scores.n_uncovered[0])]
            scores.urgency[item] += style.urgency_step * scores.weights[item]
            spent += credit(scores, item, style.urgency_step * scores.weights[item])
        if step % style.half_life == 0:
            for item, weight in enumerate(scores.weights):
                scores.urgency[item] = weight + 0.5 * (scores.urgency[item] - weight)
            reset(scores, usage)
            spent += 5 * len(scores.weights) + len(scores.score)
    return value, spent, step
