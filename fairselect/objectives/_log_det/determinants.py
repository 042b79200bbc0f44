"""Log-determinants from whole Cholesky factors: exact on few rows, and extrapolated to many."""

from typing import Any

import numpy as np
from scipy import integrate, linalg

from fairselect._similarity.given import GivenKernel, GivenRows
from fairselect._similarity.kernels import BLOCK_ENTRIES, EXACT_ROWS, Kernel
from fairselect._utils.arrays import Array, fixed_sample
from fairselect._utils.memory import refuse_if_too_large
from fairselect._utils.threads import parallel_for, slices

NOT_PSD = (
    "LogDet needs a positive semi-definite kernel, and this one is not. "
    "Use kernel='rbf' or 'cosine', or set the matrix's negative eigenvalues to 0."
)
SAMPLE_ROWS, QUICK_SAMPLE_ROWS = 3600, 1200
_PANEL = 384


def lower_factor(block: Array, ridge: float = 1.0) -> Array:
    """Of a symmetric block, which is overwritten, plus a multiple of the identity."""
    block[np.diag_indices_from(block)] += ridge
    try:
        return linalg.cholesky(block.T, lower=True, overwrite_a=True, check_finite=False)
    except linalg.LinAlgError:
        raise ValueError(NOT_PSD) from None


def kernel_factor(kernel: Kernel, rows: Array, dtype: Any = np.float64) -> Array:
    """The lower Cholesky factor of I + K on these rows, a panel of columns at a time on all threads."""
    factor = np.zeros((len(rows), len(rows)), dtype)
    for panel in slices(len(rows), _PANEL):
        _fill_panel(kernel, rows, factor, panel)
    return factor


def _fill_panel(kernel: Kernel, rows: Array, factor: Array, panel: slice) -> None:
    pivots, earlier = kernel.take(rows[panel]), factor[panel, : panel.start]

    def unexplained(part: slice) -> Array:
        block = kernel.similarity(kernel.take(rows[part]), pivots).astype(factor.dtype, copy=False)
        return block - factor[part, : panel.start] @ earlier.T

    factor[panel, panel] = lower_factor(unexplained(panel))
    if below := [part for part in slices(len(rows), _PANEL) if part.start > panel.start]:
        inverse = inverse_of(factor[panel, panel])

        def fill(part: slice) -> None:
            factor[part, panel] = unexplained(part) @ inverse.T

        parallel_for(fill, below)


def inverse_of(factor: Array) -> Array:
    """A product with it releases the GIL, as a triangular solve does not. It is safe, as I + K is at least I."""
    return linalg.solve_triangular(factor, np.eye(len(factor), dtype=factor.dtype), lower=True, check_finite=False)


def gains_in_order(kernel: Kernel, rows: Array) -> Array:
    return 2 * np.log(kernel_factor(kernel, rows).diagonal())


def check_semi_definite(kernel: Kernel) -> None:
    sample = fixed_sample(kernel.n_rows, EXACT_ROWS)
    block = kernel.between(sample, sample)
    lower_factor(block, ridge=1e-6 * len(sample) ** 0.5 * np.abs(block).max() + 1e-300)


def estimate_note(n_sampled: int) -> str:
    return f"Coverage is an estimate: the value of all rows is extrapolated from {n_sampled:,}."


def extrapolated_values(kernel: Kernel, sample: Array, n_rows: int) -> tuple[Array, Array]:
    """Sizes up to ``n_rows``, and the value of that many rows like the sample, which is in random order.

    The t-th row gains ``log(1 + v)``, where the unexplained variance v falls about as a power of t.
    The power is read off the same held-out rows at two sizes, which cancels most of the noise.
    """
    factor, prior = kernel_factor(kernel, sample), kernel.diagonal[sample]
    late = 3 * len(sample) // 4
    early, held_out = late // 2, factor[late:]
    before, after = (np.maximum(prior[late:] - (held_out[:, :t] ** 2).sum(axis=1), 1e-12) for t in (early, late))
    power = np.clip(np.log(before.mean() / after.mean()) / np.log(late / early), 0, 1)
    sizes = np.geomspace(len(sample), max(n_rows, len(sample)), 200)
    gains = np.log1p(after * (sizes[:, None] / late) ** -power).mean(axis=1)
    return sizes, 2 * np.log(factor.diagonal()).sum() + integrate.cumulative_trapezoid(gains, sizes, initial=0)


class ConditionedKernel(GivenKernel):
    """What is left of a kernel on its first rows once the others are selected: their Schur complement."""

    def __init__(self, kernel: Kernel, n_rows: int) -> None:
        rows, existing = np.arange(n_rows), np.arange(n_rows, kernel.n_rows)
        cure = "Pass fewer existing rows, or use FacilityLocation."
        refuse_if_too_large(8.0 * kernel.n_rows * len(existing), f"LogDet with {len(existing):,} existing rows", cure)
        factor = lower_factor(kernel.between(existing, existing))
        self._kernel, self._explained = kernel, np.empty((n_rows, len(existing)))
        for part in slices(n_rows, BLOCK_ENTRIES / len(existing)):
            self._explained[part] = linalg.solve_triangular(factor, kernel.between(existing, rows[part]), lower=True).T
        self.X, self.description = kernel.X[:n_rows], kernel.description
        self.entry_cost = kernel.entry_cost + len(existing) / 20
        self.diagonal = (kernel.diagonal[:n_rows] - np.einsum("ij,ij->i", self._explained, self._explained)).clip(0)

    def take(self, rows: Array) -> GivenRows:
        return GivenRows(rows, self._kernel.take(rows))

    def similarity(self, left: GivenRows, right: GivenRows) -> Array:
        explained = self._explained[left.rows] @ self._explained[right.rows].T
        return self._kernel.similarity(left.features, right.features) - explained

    def is_symmetric(self) -> bool:
        return True
