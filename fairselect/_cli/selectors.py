"""The selector that the options ask for."""

import warnings
from typing import Any

import fairselect
from fairselect._cli.options import Options, given_options


def count_in(size: int | float, n_rows: int) -> int:
    """``size`` is a count, or a part of the rows."""
    return max(1, int(size * n_rows + 0.5 + 1e-9)) if isinstance(size, float) else size


def count_of(size: int | float, n_rows: int, unit: str) -> int:
    size = count_in(size, n_rows)
    if size > n_rows:
        warnings.warn(f"Asked for {size:,} {unit} of {n_rows:,}, so all are chosen.", stacklevel=2)
    return min(size, n_rows)


def build_selector(
    options: Options, n_samples: int | None, shares: Any, metric: str = "euclidean", radius: float = 0.0
) -> Any:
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
        objective, n_samples=n_samples, **shared, **given_options(options, "tolerance", "marginals")
    )
