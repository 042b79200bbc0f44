"""From an objective's ``kernel`` and ``gamma`` to a `Kernel`."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from fairselect._core.clients import all_rows
from fairselect._core.data import Data
from fairselect._similarity.distances import Cosine, Euclidean, Rbf
from fairselect._similarity.given import FunctionKernel, Precomputed
from fairselect._similarity.kernels import Kernel

KERNEL_NAMES = ("euclidean", "rbf", "cosine", "precomputed")


def is_precomputed(kernel: Any) -> bool:
    return isinstance(kernel, str) and kernel == "precomputed"


def check_kernel(kernel: Any, gamma: Any) -> None:
    if not callable(kernel) and not (isinstance(kernel, str) and kernel in KERNEL_NAMES):
        raise ValueError(f"kernel must be one of {KERNEL_NAMES} or a function of two arrays, got {kernel!r}.")
    if gamma is not None and not (isinstance(gamma, Real) and 0 < float(gamma) < np.inf):
        raise ValueError(f"gamma must be a positive number, or None for the median rule, got {gamma!r}.")


def make_kernel(data: Data, kernel: Any, gamma: float | None) -> Kernel:
    """On the rows of X, then those of the query, then the existing ones."""
    if is_precomputed(kernel):
        _check_precomputed(data)
        return Precomputed(all_rows(data))
    data = replace(data, X=all_rows(data))
    if callable(kernel):
        return FunctionKernel(data.X, kernel)
    if kernel == "rbf":
        return Rbf(data, gamma)
    return Cosine(data) if kernel == "cosine" else Euclidean(data)


def _check_precomputed(data: Data) -> None:
    if data.X.shape[0] != data.X.shape[1]:
        raise ValueError(
            f"kernel='precomputed' needs a square matrix of similarities, but X has shape {data.X.shape}. "
            "If X holds features, use kernel='euclidean', 'rbf' or 'cosine'."
        )
    if data.existing is not None:
        raise ValueError(
            "existing does not work with kernel='precomputed', as X has no columns for other rows. "
            "Add those rows to X and pass their positions as initial, or use a kernel on features."
        )
