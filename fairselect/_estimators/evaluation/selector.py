"""A small test set that gives a true score."""

from collections.abc import Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from fairselect._containers.kinds import count_rows, is_dask, is_pandas, is_pandas_na
from fairselect._estimators.base import BaseSelector
from fairselect._estimators.evaluation.drawing import centred, draw, in_proportion, relative_chances
from fairselect._estimators.evaluation.estimating import LONG_TAIL_NOTE, estimate
from fairselect._estimators.evaluation.hints import Hints, gather_hints
from fairselect._estimators.evaluation.means import Sample
from fairselect._estimators.evaluation.sizes import Forecast, counts_by_shares
from fairselect._inputs.arguments import aligned
from fairselect._inputs.labels import as_columns
from fairselect._inputs.parameters import as_encoder, as_generator, as_seed, check_numbers, check_shares
from fairselect._inputs.reader import Inputs, read_inputs
from fairselect._inputs.shares import RULES
from fairselect._report.contents import report_contents
from fairselect._report.drift import drift_contents
from fairselect._report.estimate import Estimate
from fairselect._tables.profile import Profile
from fairselect._utils.arrays import Array
from fairselect._utils.threads import running
from fairselect._utils.warnings import listing, warn_user
from fairselect._utils.wording import advice, named, setting

_FEWEST_ROWS_FOR_AN_INTERVAL = 10
_NEARLY_100_PERCENT = 90


class EvaluationSelector(BaseSelector):
    """Draw a few rows to check, and estimate from them a mean over all rows, with an interval for every group.

    Unlike the other selectors, this one draws at random, and every row has a known chance above zero. It needs fewer
    rows than a plain random sample because it favours the rows whose value is in doubt, and balances the draw on X.

    Parameters
    ----------
    n_samples : int or float, default=None
        The number of rows, or their fraction.
    margin : float, default=None
        In place of ``n_samples``: as few rows as should give each group a 95% interval of this half-width.
    shares : {"proportional", "equal", "balanced"} or dict, default="proportional"
        Each group's part of ``n_samples``. A group gets one row at least. One that is too small for its share gives
        all its rows, with a warning unless the shares are "balanced".
    group_by : column name or list of them, default=None
        Columns of a frame X that hold the groups. They are not used as features.
    features : {"numeric", "table"} or TableEncoder, default="numeric"
        With "table", X is a raw frame.
    random_state : int, generator or None, default=0
        Seeds the draw.
    n_jobs : int, default=None
        The number of threads. None uses all cores, or ``OMP_NUM_THREADS`` if that is set.
    verbose : "auto" or bool, default="auto"
        "auto" shows a progress bar after two seconds, on a terminal or in a notebook.

    Attributes
    ----------
    indices_ : ndarray of int
        Positions of the drawn rows, ascending.
    chances_ : ndarray of float
        Aligned with ``indices_``: the chance that each row had of being drawn. It stands for ``1 / chance`` rows.
    weights_ : ndarray of float
        Aligned with ``indices_``: how many rows each stands for, scaled to a mean of 1 in each group.
    selected_groups_ : list
        Aligned with ``indices_``: each row's group label.
    group_counts_ : dict
        Drawn rows by group label.
    n_rows_in_, n_features_in_, feature_names_in_
        The shape of the fitted X, and its column names if it has any.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X, confidence = rng.normal(size=(2000, 5)), rng.beta(4, 0.5, size=2000)
    >>> is_right = rng.random(2000) < confidence
    >>> sample = EvaluationSelector(n_samples=200).fit(X, expected=confidence)
    >>> found = sample.estimate(is_right[sample.indices_])
    >>> 0.8 < found.low < found.high < 1
    True
    """

    def __init__(
        self,
        *,
        n_samples: int | float | None = None,
        margin: float | None = None,
        shares: Any = "proportional",
        group_by: Any = None,
        features: Any = "numeric",
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: bool | int | str = "auto",
    ) -> None:
        self.n_samples = n_samples
        self.margin = margin
        self.shares = shares
        self.group_by = group_by
        self.features = features
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None, *, groups: Any = None, expected: Any = None) -> "EvaluationSelector":
        """Draw rows of X.

        Parameters
        ----------
        X : array, sparse matrix, frame, tensor or memory map of shape (n_rows, n_columns)
            Anything that may bear on the values: features, embeddings, or earlier models' scores of 0 and 1.
        y : array-like of shape (n_rows,), default=None
            Class labels serve as the groups if there are no others. A regression target is ignored.
        groups : array-like of shape (n_rows,) or (n_rows, n_attributes), default=None
            Any hashable labels. Several columns mean their combinations.
        expected : array-like of shape (n_rows,), default=None
            A guess of each row's value, such as a model's confidence. NaN stands for no guess.
            A poor guess makes the intervals wider, and does not bias the estimate.
        """
        return self._fit(X, y, groups, expected)

    def estimate(self, values: Any, *, confidence: float = 0.95) -> Estimate:
        """The mean of these values over all fitted rows, overall and for each group, with intervals.

        Parameters
        ----------
        values : array-like of shape (n_drawn,)
            Aligned with ``indices_``: booleans, or any numbers. NaN or None marks a row that was not checked.
            A pandas Series with the drawn rows' index labels may be in any order.
        confidence : float, default=0.95
            How often an interval holds the truth.
        """
        return self._estimate(self._read_values(values, "values"), confidence)

    def compare(self, values: Any, other_values: Any, *, confidence: float = 0.95) -> Estimate:
        """Like `estimate`, for ``values`` less ``other_values``: two models' results on the same drawn rows."""
        values = self._read_values(values, "values")
        return self._estimate(values, confidence, self._read_values(other_values, "other_values"))

    def _fit(
        self, X: Any, y: Any, groups: Any, expected: Any, group_sizes: Mapping[Any, int] | None = None
    ) -> "EvaluationSelector":
        """With ``group_sizes``, X holds a simple random sample of each group of that many rows."""
        self._check_parameters()
        if is_dask(X):
            raise TypeError("EvaluationSelector does not take Dask collections. Pass X.compute(), or a memory map.")
        seed = as_seed(self.random_state)
        expected, notes = _read_expected(expected, X)
        with running(self.n_jobs, self.verbose):
            inputs = read_inputs(X, y, groups=groups, group_by=self.group_by, features=self.features)
            codes, labels, seen = inputs.ground.groups, inputs.ground.labels, inputs.ground.sizes
            sizes = seen if group_sizes is None else np.array([group_sizes[label] for label in labels])
            hints = gather_hints(inputs.X, expected)
            counts, size_notes = self._counts(inputs, hints, sizes)
            chances = in_proportion(relative_chances(hints, codes), codes, counts)
            features = centred(hints.features, codes)
            rows = draw(chances, features, codes, inputs.strata, seed)

        chances = chances[rows] * (seen / sizes)[codes[rows]]
        sample = Sample(codes[rows], chances, features[rows].astype(float), counts, sizes, seen, labels)
        attributes = {
            "n_rows_in_": len(codes),
            "n_features_in_": inputs.n_columns,
            "indices_": rows,
            "chances_": chances.copy(),
            "weights_": sample.parts * counts[sample.groups],
            "selected_groups_": [labels[group] for group in sample.groups],
            "group_counts_": dict(zip(labels, counts.tolist(), strict=True)),
            "_sample": sample._asdict(),
            "_index_labels": X.index[rows].tolist() if is_pandas(X) else rows.tolist(),
            "_report_contents": _describe(inputs, hints, sample, rows, [*notes, *size_notes]),
        }
        if inputs.column_names is not None:
            attributes["feature_names_in_"] = inputs.column_names
        self._store(attributes)
        return self

    def _counts(self, inputs: Inputs, hints: Hints, sizes: Array) -> tuple[Array, list[str]]:
        """The rows to draw from each group, and notes on them."""
        if self.margin is not None:
            forecast = Forecast(hints, inputs.ground.groups, sizes)
            counts = forecast.fewest_rows(float(self.margin))
            widest = forecast.half_widths(counts).max()
            return counts, [
                f"Each interval should have a half-width of {widest:.2g} or less, if {forecast.assumption}."
            ]
        if inputs.has_discarded_y and not self._has_shares("proportional"):
            warn_user("shares is set, but y does not look like class labels. If it holds the groups, pass groups=y.")
        counts, notes = counts_by_shares(self.n_samples, self.shares, inputs.ground.labels, sizes)
        if notes and not self._has_shares("balanced"):
            warn_user(notes[0])
        is_thin = counts < np.minimum(_FEWEST_ROWS_FOR_AN_INTERVAL, sizes)
        if is_thin.any() and len(counts) > 1:
            thin = [inputs.ground.labels[group] for group in np.flatnonzero(is_thin)]
            notes.append(
                f"The groups {listing(thin)} get under {_FEWEST_ROWS_FOR_AN_INTERVAL} rows, so their intervals will be "
                f"wide. To size the draw by each group's interval, use {named('margin')}."
            )
        return counts, notes

    def _estimate(self, values: Array, confidence: float, other_values: Array | None = None) -> Estimate:
        found = estimate(Sample(**self._sample), values, confidence, other_values)
        # Most losses have a long tail, and the call is not at fault for it, so that note is only shown.
        if assumptions := [note for note in found.notes if note != LONG_TAIL_NOTE]:
            warn_user(" ".join(assumptions))
        return found

    def _read_values(self, values: Any, name: str) -> Array:
        check_is_fitted(self)
        numbers = _read_numbers(values, name)
        if len(numbers) != len(self.indices_):
            cure = f" To take them from all rows, pass transform({name})." if len(numbers) == self.n_rows_in_ else ""
            raise ValueError(
                f"{name} has {len(numbers):,} entries, but {len(self.indices_):,} rows were drawn. Give one for each, "
                f"in the order of indices_, with NaN for a row that was not checked.{cure}"
            )
        if is_pandas(values) and values.index.is_unique and not values.index.equals(_default_index(values)):
            position_of = {label: position for position, label in enumerate(values.index.tolist())}
            if position_of.keys() == set(self._index_labels):
                return numbers[[position_of[label] for label in self._index_labels]]
        return numbers

    def _has_shares(self, rule: str) -> bool:
        return isinstance(self.shares, str) and self.shares == rule

    def _check_parameters(self) -> None:
        check_numbers(n_samples=self.n_samples, n_jobs=self.n_jobs)
        check_shares(self.shares, RULES)
        as_encoder(self.features)
        as_generator(self.random_state)
        if (self.n_samples is None) == (self.margin is None):
            raise ValueError("Set either n_samples, the number of rows, or margin, the half-width of the intervals.")
        if self.margin is None:
            return
        if not isinstance(self.margin, Real) or isinstance(self.margin, bool) or not 0 < self.margin < np.inf:
            raise ValueError(f"{named('margin')} must be a number above 0, such as 0.05, got {self.margin!r}.")
        if not self._has_shares("proportional"):
            raise ValueError(
                f"{setting('margin', self.margin)} sizes each group, so {named('shares')} has no use. Keep one."
            )

    def _check_request(self, n_rows: int, y: Any, **fit_params: Any) -> None:
        self._check_parameters()
        if self.group_by is None and self.margin is None:
            ground = read_inputs(np.zeros((n_rows, 1)), y, groups=fit_params.get("groups")).ground
            counts_by_shares(self.n_samples, self.shares, ground.labels, ground.sizes)


def _default_index(series: Any) -> Any:
    return series.reset_index(drop=True).index


def _read_numbers(values: Any, name: str) -> Array:
    """NaN for each that is missing."""
    if np.isscalar(values) or values is None:
        raise TypeError(f"{name} must hold one number for each row, got {values!r}.")
    if np.ma.is_masked(values):
        values = values.astype(float).filled(np.nan)
    columns = as_columns(values)
    if len(columns) != 1:
        cure = "For a classifier's confidence, pass its probabilities' max(axis=1)." if name == "expected" else ""
        raise ValueError(f"{name} has {len(columns)} columns, but needs one number for each row. {cure}".strip())
    column: Any = columns[0]
    if column.dtype.kind not in "biuf":
        column = [np.nan if value is None or is_pandas_na(value) else value for value in column.tolist()]
        if wrong := [value for value in column if not isinstance(value, Real | Decimal | np.bool_)]:
            raise TypeError(f"{name} must be numbers or booleans, but holds {wrong[0]!r}. Convert them first.")
    numbers = np.array(column, float)
    if np.isinf(numbers).any():
        raise ValueError(f"{name} is infinite at position {np.isinf(numbers).argmax()}. Clip it to a finite number.")
    return numbers


def _read_expected(expected: Any, X: Any) -> tuple[Array | None, list[str]]:
    if expected is None:
        return None, []
    numbers = _read_numbers(expected, "expected")
    aligned(expected, "expected", X, count_rows(X))
    is_missing = np.isnan(numbers)
    if is_missing.all():
        raise ValueError(f"{named('expected')} holds no number. Give a guess for each row, or leave it out.")
    notes = []
    if is_missing.any():
        numbers[is_missing] = numbers[~is_missing].mean()
        notes.append(f"{named('expected')} is missing in {is_missing.sum():,} rows, which were given its mean.")
    if numbers.min() >= 0 and _NEARLY_100_PERCENT <= numbers.max() <= 100:
        notes.append(
            f"{named('expected')} goes up to {numbers.max():g}, so it was taken as a guess of an amount. If it is a "
            "chance in percent, divide it by 100 for a better draw."
        )
    return numbers, notes


def _describe(inputs: Inputs, hints: Hints, sample: Sample, rows: Array, notes: list[str]) -> dict[str, Any]:
    reasons = {
        "expected": f"higher where {named('expected')} leaves more doubt",
        "scores": "higher where the earlier models disagree",
        "nothing": "even within each group",
    }
    rarest, commonest = 1 / sample.chances.min(), 1 / sample.chances.max()
    source = hints.source if hints.doubt.any() else "nothing"
    chances = f"1 in {rarest:,.1f}" + (f" to 1 in {commonest:,.1f}" if rarest - commonest > 0.05 else "")
    next_step = advice(
        python="Check these rows, and pass their values to estimate().",
        command="Add a column with each row's result, keep the others, and run fairselect FILE --estimate COLUMN.",
    )
    if rarest > 1.01 * commonest:
        next_step += " The chances differ by design, which biases a plain mean of these rows but not the estimate."
    table = inputs.data.table
    drift: dict[str, Any] = {}
    if table is not None and (sample.seen_sizes == sample.group_sizes).all():
        drift = drift_contents(Profile.of(table, None), table[rows], is_skewed=True)
    drift["erased"] = []  # The weights make up for any value that was drawn less often.
    return report_contents(
        "EvaluationSelector",
        labels=sample.labels,
        rows=sample.group_sizes,
        selected=sample.counts,
        n_rows=int(sample.group_sizes.sum()),
        n_selected=len(rows),
        grouping=inputs.grouping,
        totals={"Chances": f"{chances}, {reasons[source]}"},
        notes=[*notes, next_step],
        columns=inputs.encoder and inputs.encoder.notes_,
        **drift,
    )
