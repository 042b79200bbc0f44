"""Distribution: a subset that looks like the data."""

from fairselect._core.data import Data
from fairselect._core.oracle import Oracle
from fairselect.objectives._base import BuiltinObjective
from fairselect.objectives._distribution.oracle import DistributionOracle

_LEAST_POOL, _POOL_ROWS_PER_PICK = 2**17, 8


class Distribution(BuiltinObjective):
    """How closely the subset is distributed like the data, so that no minority is erased in any column.

    On a table it matches every column and every pair of columns, and its value is 1 minus the largest drift of a
    column. A table is a frame with ``features="table"``, or a frame of numbers with named columns. On arrays, and on
    columns of text or vectors, it lowers the maximum mean discrepancy under a mixture of Gaussian kernels.

    With shares that are not proportional, each group looks like its own rows. With ``sample_weight`` or ``query``, the
    subset looks like the weighted rows or like the query's. With ``existing``, the selected and the existing rows do
    so together.

    Examples
    --------
    >>> import pandas as pd
    >>> from fairselect import FairCoverSelector
    >>> frame = pd.DataFrame({"age": range(20, 80), "town": ["Ely"] * 8 + ["Rye"] * 2 + ["Ely"] * 40 + ["Rye"] * 10})
    >>> subset = FairCoverSelector("distribution", n_samples=10, features="table").fit_transform(frame)
    >>> subset["town"].value_counts().to_dict()
    {'Ely': 8, 'Rye': 2}
    """

    monotone = False
    _inputs = ("sample_weight", "query", "existing")

    def _oracle(self, data: Data) -> Oracle:
        return DistributionOracle(data)

    def _default_coverage(self) -> float:
        return 0.95  # five rows of almost any table reach the usual 0.8

    def _depends_on_size(self) -> bool:
        return not self._overrides_start()

    def _sample_size(self, n_picks: float) -> int | None:
        return int(max(_LEAST_POOL, _POOL_ROWS_PER_PICK * n_picks))
