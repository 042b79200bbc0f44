"""How the loss will fall with the picks, read off random rows before anything is selected."""

from collections.abc import Iterator

import numpy as np

from fairselect._similarity.kernels import Kernel
from fairselect._utils.arrays import Array

_PROBES = 256
_RANDOM_ROWS_PER_PICK = 3


def loss_curve(kernel: Kernel, rows: Array) -> Iterator[tuple[float, float]]:
    """Rising numbers of picks, each with about the mean loss that it leaves."""
    shuffled, n_probes = np.random.default_rng(0).permutation(rows), min(_PROBES, -(-len(rows) // 2))
    probes, others = kernel.take(shuffled[:n_probes]), shuffled[n_probes:] if len(rows) > 1 else shuffled
    own_loss, best, used = kernel.top - kernel.diagonal[rows].mean(), np.inf, 0
    while used < len(others):
        more = others[used : used + int(np.clip(used // 3, _RANDOM_ROWS_PER_PICK, 8192))]
        best = np.minimum(best, kernel.loss(probes, kernel.take(more)).min(axis=1))
        used += len(more)
        picks = max(used / _RANDOM_ROWS_PER_PICK, 1)
        yield picks, float(own_loss + (np.mean(best) - own_loss) * (1 - picks / len(rows)))


def picks_for_loss(kernel: Kernel, rows: Array, mean_loss: float) -> float:
    """On the low side: a graph made for too many picks is short-sighted."""
    return next((picks / 1.5 for picks, loss in loss_curve(kernel, rows) if loss <= mean_loss), len(rows))
