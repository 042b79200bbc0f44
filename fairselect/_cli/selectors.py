"""The selector that the options ask for."""

import warnings
from typing import Any

import numpy as np

import fairselect
from fairselect._cli.names import find_name
from fairselect._cli.options import Options
from fairselect._utils.arrays import Array


def count_of(size: int | float, n_rows: int, unit: str) -> int:
    if isinstance(size, float):
        return max(1, int(size * n_rows + 0.5 + 1e-9))
    if size > n_rows:
        warnings.warn(f"Asked for {size:,} {unit} of {n_rows:,}, so all are chosen.", stacklevel=2)
    return min(size, n_rows)


def build_selector(options: Options, n_samples: int | None, shares: Any, metric: str, radius: float) -> Any:
    """``metric`` and the default ``radius`` are for near-duplicates."""
    objective: Any = options.objective or "facility_location"
    coverage = options.coverage
    if options.dedupe:
        objective = fairselect.objectives.RadiusCover(
            radius if options.radius is None else options.radius, metric=metric
        )
        coverage = coverage or (None if n_samples else 1.0)
    shared = {
        "coverage": coverage,
        "shares": shares,
        "certify": bool(options.certify),
        "random_state": options.seed or 0,
        "verbose": options.progress,
    }
    if options.cost:
        return fairselect.KnapsackPartitionSelector(objective, budget=options.budget, **shared)
    return fairselect.FairCoverSelector(
        objective, n_samples=n_samples, **shared, **_set(options, "tolerance", "marginals")
    )


def build_training_selector(options: Options, n_samples: int, y: Array) -> Any:
    """Labels that are floats are a quantity to predict, and all others are classes."""
    from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
    from sklearn.linear_model import LogisticRegression, Ridge

    seed, is_quantity = options.seed or 0, np.issubdtype(y.dtype, np.floating)
    models = {
        "trees": (HistGradientBoostingRegressor if is_quantity else HistGradientBoostingClassifier)(random_state=seed),
        "linear": Ridge() if is_quantity else LogisticRegression(max_iter=1000),
        "network": None,
    }
    return fairselect.TrainingSelector(
        models[options.model or "trees"],
        n_samples=n_samples,
        pos_label=options.positive and find_name(options.positive, sorted(set(map(str, y))), "label"),
        random_state=seed,
        verbose=options.progress,
        **_set(options, "fairness", "max_gap"),
    )


def _set(options: Options, *names: str) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}
