"""Raking: the least change of weights that gives each label a stated total."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import minimize

from fairselect._utils.arrays import Array

_LARGEST_EXPONENT = 50.0


def raked(weights: Array, members: Any, like: Array, n_steps: int) -> Array:
    """Positive weights times a factor for each label, so that labels and the whole add up as they do for ``like``."""
    members = sparse.csr_array(sparse.hstack([members, np.ones((len(weights), 1))]))
    wanted = members.T @ like
    scales = 1 / np.sqrt(np.maximum(wanted, 1))  # so that rare and common labels converge alike
    weights = weights * like.sum() / weights.sum()

    def scaled(exponents: Array) -> Array:
        return weights * np.exp(np.minimum(members @ (scales * exponents), _LARGEST_EXPONENT))

    def dual(exponents: Array) -> tuple[float, Array]:
        current = scaled(exponents)
        return current.sum() - wanted @ (scales * exponents), scales * (members.T @ current - wanted)

    options = {"maxiter": n_steps, "ftol": 0, "gtol": 1e-9}
    return scaled(minimize(dual, np.zeros(len(wanted)), jac=True, method="L-BFGS-B", options=options).x)
