"""How the dissimilarity will fall with the picks, read off random rows before anything is selected."""

from collections.abc import Iterator

import numpy as np

from fairselect._core.clients import Stratum
from fairselect._similarity.kernels import Kernel
from fairselect._utils.arrays import Array

_PROBES = 256
_RANDOM_ROWS_PER_PICK = 3
_LARGEST_STEP = 8192
_CAUTION = 1.5
"""A graph made for too many picks is short-sighted, so the forecast is divided by this."""


def dissimilarity_curve(
    kernel: Kernel, clients: Array, candidates: Array, least: float
) -> Iterator[tuple[float, float]]:
    """Rising numbers of picks, each with about the mean dissimilarity that it leaves. The rows come shuffled."""
    probes = clients[: min(_PROBES, -(-len(clients) // 2))]
    others = candidates[~np.isin(candidates, probes)]
    others = others if len(others) else candidates
    batch, best, used = kernel.take(probes), np.inf, 0
    while used < len(others):
        more = others[used : used + int(np.clip(used // 3, _RANDOM_ROWS_PER_PICK, _LARGEST_STEP))]
        best = np.minimum(best, kernel.dissimilarity(batch, kernel.take(more)).min(axis=1))
        used += len(more)
        picks = max(used / _RANDOM_ROWS_PER_PICK, 1)
        yield picks, float(least + (np.mean(best) - least) * (1 - picks / len(candidates)))


def picks_to_reach(kernel: Kernel, stratum: Stratum, least: float, wanted: float) -> float:
    """How many picks bring the mean dissimilarity down to ``wanted``, on the low side."""
    clients, candidates = (np.random.default_rng(0).permutation(rows) for rows in stratum[:2])
    curve = dissimilarity_curve(kernel, clients, candidates, least)
    return next((picks / _CAUTION for picks, left in curve if left <= wanted), len(candidates))
