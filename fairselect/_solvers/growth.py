"""A fair cover in one greedy run, for objectives whose runs are too dear to repeat at guessed sizes."""

from fairselect._core.constraint import ConstraintPath
from fairselect._core.oracle import HasSearchState
from fairselect._core.values import Solution
from fairselect._solvers.greedy import extend
from fairselect._solvers.problem import Problem
from fairselect._solvers.selection import Selection

_FIRST_SIZE = 64
_LARGEST_GROWTH = 0.5
_MANY_ROWS = 2000


def should_grow(problem: Problem, path: ConstraintPath) -> bool:
    """An oracle that is slow to remove rows pays for each pick in proportion to all picks before it."""
    is_dear = isinstance(problem.oracle, HasSearchState) and problem.n_rows > _MANY_ROWS
    return is_dear and problem.n_groups > 1 and path.constraint(path.largest).must_fill


def grown(problem: Problem, path: ConstraintPath, goal: float) -> Solution:
    """Raise the size in stages, and fill each, until the value reaches the goal or the shares allow no more.

    Gains only fall, so at the last stage's rate no stage is much larger than the goal needs.
    """
    level = min(path.round_up(_FIRST_SIZE), path.largest)
    selection = Selection(problem, path.constraint(level))
    while True:
        size_before, value_before = selection.size, selection.value
        extend(selection, goal=goal)
        if selection.value >= goal or level >= path.largest:
            problem.latest_gains, problem.latest_order = selection.bounds, selection.rows
            return selection.solution()
        step = _LARGEST_GROWTH * level
        if selection.value > value_before:
            rate = (selection.value - value_before) / (selection.size - size_before)
            step = min(step, (goal - selection.value) / rate)
        level = max(path.round_up(min(level + step, path.largest)), path.level_of(selection.rows))
        while level < path.largest and not selection.fits_within(path.constraint(level)):
            level = path.above(level)  # rounding can lower a group's cap at a larger size
        selection.set_constraint(path.constraint(level))
