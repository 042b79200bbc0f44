"""What a fitted selector stores for its report. Every selector builds it here."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from fairselect._utils.arrays import Array


def report_contents(
    title: str,
    *,
    labels: Sequence[Any],
    rows: Array,
    selected: Array,
    n_rows: int,
    n_selected: int,
    grouping: str,
    by_group: Mapping[str, Array | None] | None = None,
    totals: Mapping[str, str] | None = None,
    notes: Iterable[str] = (),
    **extras: Any,
) -> dict[str, Any]:
    """Only built-in types, so that pickles do not depend on this package's classes.

    ``rows`` and ``selected`` are counts for each label. With marginals a row has several labels, so their sums
    are given apart. ``by_group`` holds other fields of `GroupReport`, and ``extras`` are stored as they are.
    """
    fields = {
        "rows": rows,
        "selected": selected,
        "share": selected / max(n_selected, 1),
        "population_share": rows / n_rows,
        **(by_group or {}),
    }
    lists = {name: values.tolist() for name, values in fields.items() if values is not None}
    groups = [
        {"label": label} | {name: values[code] for name, values in lists.items()} for code, label in enumerate(labels)
    ]
    size = f"{n_selected:,} of {n_rows:,} rows ({100 * n_selected / n_rows:.3g}%)"
    return {
        "title": title,
        "groups": groups,
        "totals": {"Selected": size, "Groups": grouping, **(totals or {})},
        "notes": tuple(notes),
        **extras,
    }
