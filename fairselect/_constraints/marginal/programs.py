"""Linear and integer programs over counts, by HiGHS. Their limits count steps, never seconds, so results repeat."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from fairselect._constraints.marginal.exchanges import exchanged
from fairselect._utils.arrays import Array

_MOST_NODES = 200
_MOST_ITERATIONS = 100_000
_GAP = 0.05
_FIRST_CORE, _CORE_PER_SPLIT, _CORE_GROWTH, _LARGEST_CORE = 200, 3, 6, 8000
_WHOLE = 1e-6
_INFEASIBLE = 2  # SciPy's status


class Fractional(NamedTuple):
    amounts: Array
    prices: Array
    """For each sum, what one more unit of it would be worth. Negative where its lower bound binds."""


class Whole(NamedTuple):
    amounts: Array | None
    gave_up: bool = False
    """No solution was found, though there may be one."""


@dataclass(frozen=True)
class Program:
    """Maximise ``values @ x``, with ``0 <= x <= most`` and ``low <= sums @ x <= high``."""

    values: Array
    most: Array
    sums: Any
    """A CSC array."""
    low: Array
    high: Array

    def fractional(self) -> Fractional | None:
        """None if there is no solution, or if HiGHS gave up."""
        return self._relaxed()[0]

    def may_have_solution(self) -> bool:
        """False only if HiGHS proved that there is none."""
        relaxed, gave_up = self._relaxed()
        return relaxed is not None or gave_up

    def _relaxed(self) -> tuple[Fractional | None, bool]:
        """The best fractional solution, and whether HiGHS stopped on its limit or on an error."""
        if (self.low > self.high).any():
            return None, False
        n_sums, n_items = self.sums.shape
        unit = np.abs(self.values).max(initial=0) or 1.0
        # Each sum is a variable of its own, which takes half the rows that two inequalities would.
        result = linprog(
            np.append(-self.values / unit, np.zeros(n_sums)),
            A_eq=_for_highs(_with_unit_columns(self.sums, np.arange(n_sums), np.full(n_sums, -1))),
            b_eq=np.zeros(n_sums),
            bounds=np.column_stack([np.append(np.zeros(n_items), self.low), np.append(self.most, self.high)]),
            method="highs-ds",
            options={"presolve": False, "maxiter": _MOST_ITERATIONS},
        )
        if not result.success:
            return None, result.status != _INFEASIBLE
        return Fractional(result.x[:n_items], -unit * result.eqlin.marginals), False

    def whole(self) -> Whole:
        """A good solution in whole numbers.

        Only a core of items, those that the fractional solution is least sure of, may differ from it.
        """
        relaxed, gave_up = self._relaxed()
        if relaxed is None:
            return Whole(None, gave_up)
        rounded = np.rint(relaxed.amounts)
        is_split = np.abs(relaxed.amounts - rounded) > _WHOLE
        if not is_split.any() and self._holds(rounded):
            return Whole(rounded.astype(np.int64))
        margins = self.values - self.sums.T @ relaxed.prices
        ties = np.random.default_rng(0).random(len(rounded)) - (rounded > 0) / 2
        order = np.lexsort((ties, np.abs(margins), ~is_split))
        size = _FIRST_CORE + _CORE_PER_SPLIT * int(is_split.sum())
        found = self._within(order[:size], rounded)
        # A wider core helps if the first had no solution, but not if the first was too hard already.
        while found.amounts is None and not found.gave_up and size < min(len(order), _LARGEST_CORE):
            size = min(_CORE_GROWTH * size, _LARGEST_CORE)
            found = self._within(order[:size], rounded)
        if found.amounts is not None or (size >= len(order) and not found.gave_up):
            return found
        return self._by_exchanges(relaxed.amounts)

    def among(self, items: Array, amounts: Array) -> "Program":
        """For these items alone, while the others keep their amounts."""
        others = amounts.copy()
        others[items] = 0
        taken = self.sums @ others
        return Program(self.values[items], self.most[items], self.sums[:, items], self.low - taken, self.high - taken)

    def elastic(self, penalties: Array) -> "Program":
        """Each sum may miss its bounds, at a penalty for each unit, unless that is infinite. The items come first."""
        soft = np.tile(np.flatnonzero(np.isfinite(penalties)), 2)
        return replace(
            self,
            values=np.append(self.values, -penalties[soft]),
            most=np.append(self.most, np.full(len(soft), np.inf)),
            sums=_with_unit_columns(self.sums, soft, np.repeat([1, -1], len(soft) // 2)),
        )

    def _within(self, core: Array, fixed: Array) -> Whole:
        part, amounts = self.among(core, fixed), fixed.copy()
        result = milp(
            -part.values / (np.abs(part.values).max() or 1.0),
            constraints=LinearConstraint(_for_highs(part.sums), part.low, part.high),
            integrality=np.ones(len(core)),
            bounds=Bounds(0, part.most),
            options={"node_limit": _MOST_NODES, "mip_rel_gap": _GAP},
        )
        if result.x is None:
            return Whole(None, gave_up=result.status != _INFEASIBLE)
        amounts[core] = np.rint(result.x)
        return self._checked(amounts)

    def _by_exchanges(self, fractions: Array) -> Whole:
        # Rounding the running total keeps the sum of all amounts.
        start = np.diff(np.floor(np.cumsum(fractions.clip(0, self.most)) + 0.5), prepend=0).clip(0, self.most)
        return self._checked(exchanged(self.sums, self.low, self.high, self.most, start.astype(np.int64)))

    def _checked(self, amounts: Array) -> Whole:
        return Whole(amounts.astype(np.int64)) if self._holds(amounts) else Whole(None, gave_up=True)

    def _holds(self, amounts: Array) -> bool:
        sums = self.sums @ amounts
        return bool((self.low <= sums).all() and (sums <= self.high).all())


def _with_unit_columns(matrix: Any, rows: Array, signs: Array) -> Any:
    """A CSC array with one more column for each of these rows. On small arrays, ``hstack`` is far slower."""
    starts = np.append(matrix.indptr, matrix.nnz + 1 + np.arange(len(rows)))
    entries = np.append(matrix.data, signs), np.append(matrix.indices, rows), starts
    return sparse.csc_array(entries, (matrix.shape[0], matrix.shape[1] + len(rows)))


def _for_highs(matrix: Any) -> Any:
    """Older versions of SciPy take only 32-bit indices."""
    matrix = sparse.csc_array(matrix, dtype=float)
    return sparse.csc_matrix(
        (matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)), matrix.shape
    )
