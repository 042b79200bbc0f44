"""What a page shows of the data itself: its columns, the selected rows, and the photos."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from fairselect._containers.kinds import column_names, count_rows, from_tensor, is_dask, take_columns, take_rows
from fairselect._tables.columns import Column, cells_of, columns_of, read_column

MOST_ROWS = 1000
MOST_COLUMNS = 60


@dataclass
class Evidence:
    """``cells`` are those of the first selected rows, in the order of the ranking. ``images`` are all fitted rows'."""

    population: dict[Any, Column] = field(default_factory=dict)
    subset: dict[Any, Column] = field(default_factory=dict)
    cells: dict[Any, list[Any]] = field(default_factory=dict)
    images: Any = None
    row_heading: str = "position"
    remarks: list[str] = field(default_factory=list)


def gather(data: Any, images: Any, ranking: Sequence[int], n_rows: int | None) -> Evidence:
    evidence = Evidence(images=images)
    for name, rows in (("data", data), ("images", images)):
        if isinstance(rows, str | os.PathLike):
            raise TypeError(
                f"{name} must hold the fitted rows, got the path '{rows}'. To save the page, pass path=. "
                "For photos, pass images= the paths that list_images gives."
            )
        if rows is not None and n_rows is not None and count_rows(rows) != n_rows:
            raise ValueError(f"{name} has {count_rows(rows):,} rows, but {n_rows:,} were fitted. Pass the same rows.")
    if data is not None:
        _add_columns(evidence, data, np.array(ranking, np.int64))
    return evidence


def _add_columns(evidence: Evidence, data: Any, ranking: np.ndarray) -> None:
    if is_dask(data):
        raise TypeError("data is a Dask collection. Pass data.compute(), or leave data out.")
    if names := column_names(data):
        data = take_columns(data, names)
    else:
        data = data.tocsr()[:, : MOST_COLUMNS + 1].toarray() if sparse.issparse(data) else from_tensor(data)
        data = np.asarray(data, object if isinstance(data, list | tuple) else None)
        data = data.reshape(len(data), -1)
    columns = columns_of(data)
    if len(columns) > MOST_COLUMNS:
        evidence.remarks.append(f"Only the first {MOST_COLUMNS} columns are shown.")
    for name, cells in list(columns.items())[:MOST_COLUMNS]:
        evidence.population[name] = read_column(cells)
        evidence.subset[name] = evidence.population[name].take(ranking)
        evidence.cells[name] = cells_of(take_rows(cells, ranking[:MOST_ROWS]))
