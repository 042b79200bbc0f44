"""Checks of single parameters, which run before any data is read."""

from collections.abc import Callable
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils import check_random_state

from fairselect._tables.encoder import TableEncoder
from fairselect._utils.wording import advice, named
from fairselect.objectives._base import OPTIONAL_INPUTS, Objective
from fairselect.objectives._names import as_objective as as_objective

_NUMBERS: dict[str, tuple[type, Callable[[Any], bool], str]] = {
    "coverage": (Real, lambda x: 0 < x <= 1, "a fraction above 0 and up to 1, such as 0.8"),
    "threshold": (Real, lambda x: 0 < x < np.inf, "a positive value of the objective"),
    "n_samples": (
        Real,
        lambda x: int(x) >= 1 if isinstance(x, Integral) else 0 < x <= 1,
        "a positive int, or a float up to 1.0 for a fraction of the rows",
    ),
    "budget": (Real, lambda x: 0 <= x < np.inf, "a finite number of at least 0"),
    "tolerance": (Real, lambda x: 0 <= x <= 1, "between 0 and 1"),
    "refine": (Real, lambda x: 0 <= x < np.inf, "a finite number of at least 0"),
    "epsilon": (Real, lambda x: 1e-4 <= x < 1, "at least 0.0001 and below 1"),
    "alpha": (Real, lambda x: 0 < x < np.inf, "a positive number"),
    "delta": (Real, lambda x: 0 < x < 1, "above 0 and below 1"),
    "max_trials": (Integral, lambda x: x >= 1, "a positive int"),
    "size": (Integral, lambda x: x >= 1, "a positive int"),
    "n_jobs": (Integral, lambda x: x != 0, "a number of threads, or -1 for all cores"),
}
_USERS = {
    "sample_weight": "use FacilityLocation, Distribution or RadiusCover, which represent rows",
    "query": "use FacilityLocation, Distribution or RadiusCover, which represent rows",
    "existing": "add those rows to X and pass their positions as initial",
    "scores": "use Scores(), alone or in a Mixture",
}
_OPTIONAL = {"coverage", "threshold", "n_samples", "budget", "max_trials", "n_jobs"}


def check_numbers(**parameters: Any) -> None:
    for name, value in parameters.items():
        if name not in _NUMBERS or (value is None and name in _OPTIONAL):
            continue
        kind, is_valid, meaning = _NUMBERS[name]
        if not isinstance(value, kind) or (isinstance(value, bool) and name != "refine") or not is_valid(value):
            raise ValueError(f"{named(name)} must be {meaning}, got {value!r}.")


def check_choice(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    if not (np.isscalar(value) and value in choices):
        raise ValueError(f"{name} must be one of {list(choices)}, got {value!r}.")


def check_shares(shares: Any, names: tuple[str, ...] = ("proportional", "equal")) -> None:
    if isinstance(shares, str) and shares in names:
        return
    if not hasattr(shares, "items"):
        raise ValueError(f"shares must be one of {list(names)} or a dict from label to share, got {shares!r}.")
    for label, value in shares.items():
        if not (is_share(value) or _is_pair(value)):
            raise ValueError(
                advice(
                    python=f"shares[{label!r}] must be a number of at least 0 or, for FairCoverSelector, "
                    f"a pair with 0 <= low <= high <= 1, got {value!r}.",
                    command=f"--shares for {label!r} must be a share such as 60%, or a rising range such as 40-60%.",
                )
            )
    if not any(np.any(value) for _, value in shares.items()):
        raise ValueError(f"{named('shares')} has no share above 0. Give at least one group a positive share.")


def is_share(value: Any) -> bool:
    return isinstance(value, Real) and 0 <= float(value) < np.inf


def _is_pair(value: Any) -> bool:
    is_two = (isinstance(value, tuple | list) and len(value) == 2) or getattr(value, "shape", ()) == (2,)
    return is_two and all(map(is_share, value)) and [*value, 1] == sorted([*value, 1])


def check_quotas(quotas: Any) -> None:
    values = [value for _, value in quotas.items()] if hasattr(quotas, "items") else [quotas]
    for value in values:
        if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 0:
            raise ValueError(
                f"quotas must be an int of at least 0, or a dict from label to such an int, got {value!r}."
            )
    if not any(values):
        raise ValueError("quotas has no quota above 0. Give at least one group a positive quota.")


def require_monotone(objective: Objective, user: str) -> None:
    if not objective.monotone:
        raise ValueError(
            f"{user} needs a monotone objective, and more rows can lower {objective!r}. "
            "Use NonmonotoneCoverSelector or QuotaSelector, or lower the objective's redundancy."
        )


def as_generator(random_state: Any) -> np.random.Generator | np.random.RandomState:
    """It draws nothing, so it also serves as a check."""
    if isinstance(random_state, np.random.Generator):
        return random_state
    try:
        return check_random_state(random_state)
    except ValueError:
        raise ValueError(
            f"random_state must be an int of at least 0, a generator or None, got {random_state!r}."
        ) from None


def as_seed(random_state: Any) -> int:
    rng = as_generator(random_state)
    return int(rng.integers(2**31) if isinstance(rng, np.random.Generator) else rng.randint(2**31 - 1))


def as_encoder(features: Any) -> TableEncoder | None:
    """A new encoder, or None if X holds numbers already."""
    if isinstance(features, TableEncoder):
        return clone(features).set_output(transform="default")
    if not (isinstance(features, str) and features in ("numeric", "table")):
        raise ValueError(f"features must be 'numeric', 'table' or a TableEncoder, got {features!r}.")
    return TableEncoder().set_output(transform="default") if features == "table" else None


def check_optional_inputs(objective: Objective, arguments: dict[str, Any]) -> None:
    """An argument that the objective has no use for is refused, never ignored."""
    given, kind = [name for name in OPTIONAL_INPUTS if arguments.get(name) is not None], type(objective).__name__
    for name in given:
        if name not in objective._honoured_inputs():
            raise ValueError(
                advice(
                    python=f"{kind} has no use for {name}. Leave {name} out, or {_USERS[name]}.",
                    command=f"This --objective has no use for {named(name)}. Leave one of them out.",
                )
            )
    for name in objective._needed_inputs().difference(given):
        raise ValueError(f"{kind} needs {name}. Pass {name}= to fit.")
