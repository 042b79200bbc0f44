"""Log-determinant: the volume that the selected rows span."""

import warnings
from typing import Any

import numpy as np
from scipy import integrate, linalg

from fairselect._core.data import Data
from fairselect._similarity.kernels import DistanceKernel, Kernel, check_kernel, make_kernel
from fairselect._utils.arrays import Array, fixed_sample, rank_within
from fairselect._utils.threads import begin_stage
from fairselect.objectives._base import BuiltinObjective, Evaluation, Oracle, ValueRange
from fairselect.objectives._log_det.cholesky import NOT_PSD, LazyCholesky

_EXACT_ROWS = 2048
_EXACT_ROWS_FOR_TARGET = 4096
_ESTIMATE_ROWS = 1200
_SLOW_PICKS = 1000


class LogDet(BuiltinObjective):
    """``log det(I + K[S, S])``: rows as unlike each other as possible.

    It picks outliers. That suits "show me the variety", and does not suit training sets.

    Parameters
    ----------
    kernel : {"rbf", "cosine", "euclidean", "precomputed"} or callable, default="rbf"
        It must be symmetric and positive semi-definite, which ``"euclidean"`` often is not.
    gamma : float, default=None
        For ``"rbf"``. None takes 1 over the median squared distance.

    Examples
    --------
    >>> from fairselect import FairCoverSelector
    >>> FairCoverSelector(LogDet(), n_samples=2).fit([[0.0], [1.0], [2.0], [9.0]]).indices_
    array([0, 3])
    """

    def __init__(self, kernel: Any = "rbf", gamma: float | None = None) -> None:
        self.kernel = kernel
        self.gamma = gamma

    def _check(self) -> None:
        check_kernel(self.kernel, self.gamma)

    def _prepare(self, data: Data) -> Oracle:
        begin_stage("Comparing rows")
        kernel = make_kernel(data, self.kernel, self.gamma)
        if not kernel.is_symmetric():
            raise ValueError("LogDet needs a symmetric kernel, and this one is not. Pass (K + K.T) / 2.")
        if not (isinstance(self.kernel, str) and self.kernel in ("rbf", "cosine")):
            sample = fixed_sample(data.n_rows, _EXACT_ROWS)
            block = kernel.between(sample, sample)
            _cholesky_diagonal(block, ridge=1e-6 * len(sample) ** 0.5 * np.abs(block).max() + 1e-300)
        return LogDetOracle(data, kernel)


def _cholesky_diagonal(block: Array, ridge: float = 1.0) -> Array:
    block[np.diag_indices_from(block)] += ridge
    try:
        return linalg.cholesky(block.T, overwrite_a=True, check_finite=False).diagonal()
    except linalg.LinAlgError:
        raise ValueError(NOT_PSD) from None


def _gains_in_order(kernel: Kernel, rows: Array) -> Array:
    return 2 * np.log(_cholesky_diagonal(kernel.between(rows, rows)))


class LogDetOracle(Oracle):
    def __init__(self, data: Data, kernel: Kernel) -> None:
        super().__init__(data)
        self.kernel = kernel
        self.notes.append(f"Similarity: {kernel.description}.")
        self.plan = "lazy incremental Cholesky"
        self.clear()
        self.approximate = self.factor.dtype == np.float32
        self.query_cost = 100 + 4 * kernel.entry_cost

    def clear(self) -> None:
        self.factor = LazyCholesky(self.kernel, self.data, self.notes)
        self.value = 0.0

    def gains(self, candidates: Array) -> Array:
        return np.log(self.factor.residuals(candidates))

    def gain_bounds(self, candidates: Array) -> Array:
        self.factor.residuals(candidates)
        return np.log(self.factor.residual[candidates]) + (1e-4 if self.approximate else 0)

    def add(self, row: int) -> None:
        self.value += float(np.log(self.factor.append(row)))

    def remove(self, row: int) -> None:
        kept = self.at(other for other in self.factor.pivots() if other != row)
        self.factor, self.value = kept.factor, kept.value

    def tolerance(self, value: float) -> float:
        return 1e-9 * abs(value)

    def scale(self) -> ValueRange:
        n_rows = self.data.n_rows
        if n_rows <= (_EXACT_ROWS_FOR_TARGET if self.data.picks is None else _EXACT_ROWS):
            return ValueRange(0.0, float(_gains_in_order(self.kernel, np.arange(n_rows)).sum()))
        n_sampled = _ESTIMATE_ROWS if self.data.picks is not None else 3 * _ESTIMATE_ROWS
        self.notes.append(f"Coverage is an estimate: the value of all rows is extrapolated from {n_sampled:,}.")
        sample = np.random.default_rng(0).permutation(fixed_sample(n_rows, n_sampled))
        sizes, values = extrapolated_values(self.kernel, sample, n_rows)
        if self.data.picks is None:
            target = self.data.threshold or (self.data.coverage or 0) * values[-1]
            self._forecast_work(float(np.interp(target, values, sizes, left=0)))
        return ValueRange(0.0, float(values[-1]), is_exact=False)

    def _forecast_work(self, n_random_rows: float) -> None:
        """Greedy needs fewer rows than random ones do, but rarely under an eighth."""
        least = int(n_random_rows / 8)
        cure = "Set n_samples or a budget, lower the target, or use FacilityLocation."
        self.factor.check_memory(least, f"This target needs {least:,} rows or more, for which LogDet", cure)
        if least > _SLOW_PICKS:
            warnings.warn(
                f"This target needs {least:,} rows or more, and LogDet's time grows with their cube: "
                f"expect many minutes, or hours. {cure}",
                stacklevel=2,
            )

    def evaluate(self, order: Array) -> Evaluation:
        if not 0 < len(order) <= _EXACT_ROWS_FOR_TARGET:
            return super().evaluate(order)
        gains = _gains_in_order(self.kernel, order)
        return Evaluation(float(gains.sum()), gains, group_coverage=self.group_coverage(order))

    def group_coverage(self, selected: Array) -> Array | None:
        """The mean similarity to the most similar selected row, on up to 256 rows of each group."""
        if not isinstance(self.kernel, DistanceKernel) or not len(selected):
            return None
        groups = self.data.groups
        rows = np.flatnonzero(rank_within(groups, np.random.default_rng(0).random(len(groups))) < 256)
        losses = np.concatenate(list(self.kernel.losses_to(rows, selected, lambda _, block: block.min(axis=1))))
        return 1 - np.bincount(groups[rows], losses) / np.bincount(groups[rows]) / self.kernel.top

    def for_search(self, selected: Array, gains: Array, work: float) -> tuple[Oracle, Array] | None:
        n_spare = max(256, len(selected) // 2)
        if (len(selected) + n_spare) ** 3 / 15 > work / 2 and len(selected) > 256:
            return None
        groups, gains = self.data.groups, gains.copy()
        gains[selected] = -np.inf
        turn = rank_within(groups, gains) / (1 + np.bincount(groups[selected], minlength=self.data.n_groups))[groups]
        pool = np.union1d(selected, np.argsort(turn, kind="stable")[:n_spare])
        return _SweptOracle(self, pool, selected), pool


def extrapolated_values(kernel: Kernel, sample: Array, n_rows: int) -> tuple[Array, Array]:
    """Sizes up to ``n_rows``, and the value of that many rows like the sample, which is in random order.

    The t-th row gains ``log(1 + v)``, where the unexplained variance v falls about as a power of t.
    The power is read off the same held-out rows at two sizes, which cancels most of the noise.
    """
    block = kernel.between(sample, sample)
    prior = block.diagonal().copy()
    block[np.diag_indices_from(block)] += 1
    try:
        factor = linalg.cholesky(block, lower=True, overwrite_a=True, check_finite=False)
    except linalg.LinAlgError:
        raise ValueError(NOT_PSD) from None
    late = 3 * len(sample) // 4
    early, held_out = late // 2, factor[late:]
    before, after = (np.maximum(prior[late:] - (held_out[:, :t] ** 2).sum(axis=1), 1e-12) for t in (early, late))
    power = np.clip(np.log(before.mean() / after.mean()) / np.log(late / early), 0, 1)
    sizes = np.geomspace(len(sample), max(n_rows, len(sample)), 200)
    gains = np.log1p(after * (sizes[:, None] / late) ** -power).mean(axis=1)
    return sizes, 2 * np.log(factor.diagonal()).sum() + integrate.cumulative_trapezoid(gains, sizes, initial=0)


class _SweptOracle(Oracle):
    """Log-det on a few rows, where removing costs no more than adding.

    After Gauss-Jordan sweeps of I + K on the selected rows, the diagonal holds the factor by which
    adding or removing each row would change the determinant.
    """

    def __init__(self, source: LogDetOracle, pool: Array, selected: Array) -> None:
        super().__init__(source.data)
        self.kernel, self.pool, self.query_cost = source.kernel, pool, 10.0
        self.move_cost = 0.4 * len(pool) ** 2 * np.clip(len(pool) / 400, 1, 4)  # dearer beyond the cache
        self.clear()
        chosen = np.searchsorted(pool, selected)
        if not len(chosen):
            return
        factor = linalg.cho_factor(self.swept[np.ix_(chosen, chosen)])
        inverse = linalg.cho_solve(factor, np.eye(len(chosen)))
        solved = inverse @ self.swept[chosen]
        self.swept -= self.swept[:, chosen] @ solved
        self.swept[chosen], self.swept[:, chosen] = solved, solved.T
        self.swept[np.ix_(chosen, chosen)] = -inverse
        self.value = float(2 * np.log(factor[0].diagonal()).sum())

    def clear(self) -> None:
        self.swept = self.kernel.between(self.pool, self.pool) + np.eye(len(self.pool))
        self.value = 0.0

    def gains(self, candidates: Array) -> Array:
        return np.log(np.abs(self.swept.diagonal()[np.searchsorted(self.pool, candidates)]))

    def losses(self, rows: Array) -> Array:
        return -self.gains(rows)

    def add(self, row: int) -> None:
        at = np.searchsorted(self.pool, row)
        column = self.swept[at].copy()
        pivot = column[at]
        linalg.blas.dger(-1 / pivot, column, column, a=self.swept.T, overwrite_a=True)
        self.swept[at] = self.swept[:, at] = column / abs(pivot)
        self.swept[at, at] = -1 / pivot
        self.value += float(np.log(abs(pivot)))

    remove = add

    def tolerance(self, value: float) -> float:
        return 1e-9 * abs(value)
