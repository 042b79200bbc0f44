"""The rows to label next."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import is_classifier, is_regressor
from threadpoolctl import threadpool_limits

from fairselect._containers.kinds import is_dask
from fairselect._core.ground_set import GroundSet
from fairselect._estimators.base import BaseSelector
from fairselect._estimators.labeling import batch
from fairselect._estimators.labeling.counts import Counts, batch_counts
from fairselect._estimators.labeling.known import Known, read_known, read_probabilities
from fairselect._estimators.labeling.learner import consult, default_estimator, name_of, sureness_of
from fairselect._estimators.labeling.source import InMemory, Source
from fairselect._estimators.labeling.summary import Round, fitted_attributes, warn_of_shortfalls
from fairselect._inputs import read_inputs
from fairselect._inputs.arguments import aligned
from fairselect._inputs.parameters import as_encoder, as_generator, as_seed, check_choice, check_numbers, check_shares
from fairselect._inputs.shares import RULES
from fairselect._tables.profile import Profile
from fairselect._utils.arrays import Array, row_keys
from fairselect._utils.threads import n_threads, running

_MOST_ROWS_LEARNT = 50_000


class LabelingSelector(BaseSelector):
    """Select the rows to label next: those that the model doubts, and that are unlike each other and the labelled ones.

    Fit it again after each round of labelling. It never selects a labelled row, a copy of one, or two copies of a row.

    Parameters
    ----------
    estimator : classifier or regressor, default=None
        The model to be trained. A clone is fitted on the labelled rows, and five more to cross-validate it. It gets
        all columns of X in X's own container or, if it cannot take those, the numbers that the selector reads.
        None uses logistic regression for classes, and randomised trees for a quantity.
    n_samples : int or float
        The rows in a batch, or a float for a fraction of all rows. If fewer are left, it selects those and warns.
    shares : "proportional", "equal", "balanced" or dict, default="proportional"
        As in `FairCoverSelector`, but for the labelled and the selected rows together. So a batch makes up for an
        earlier imbalance, as far as its size allows.
    tolerance : float, default=0.1
        A single share s means the bounds ``s * (1 - tolerance)`` and ``s * (1 + tolerance)``.
    group_by : column name or list of them, default=None
        Columns of a frame X that hold the groups. They play no part in which rows are alike.
    features : "numeric", "table" or TableEncoder, default="numeric"
        With "table", X is a raw frame of numbers, categories, dates and text.
    random_state : int, generator or None, default=0
        Seeds everything, and any ``random_state`` of the estimator that is None.
    n_jobs : int, default=None
        The number of threads. None uses all cores, or ``OMP_NUM_THREADS`` if that is set.
    verbose : "auto" or bool, default="auto"
        "auto" shows a progress bar after two seconds, on a terminal or in a notebook.

    Attributes
    ----------
    indices_, ranking_ : ndarray of int
        Positions of the rows to label: ascending, and most useful first.
    weights_ : ndarray of float
        All 1.
    group_counts_ : dict
        Selected rows by group label.
    selected_groups_ : list
        Aligned with ``indices_``: each row's group label.
    score_, group_scores_ : float, dict
        The cross-validated accuracy, or R², on the labelled rows and on each group's. NaN if there are too few.
        These rows were chosen for being hard, so this is no test score.
    n_rows_in_, n_features_in_, feature_names_in_
        The shape of the fitted X, and its column names if it has any.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.datasets import load_iris
    >>> X, truth = load_iris(return_X_y=True)
    >>> y = np.full(len(X), -1)
    >>> for _ in range(3):
    ...     batch = LabelingSelector(n_samples=6).fit(X, y).indices_
    ...     y[batch] = truth[batch]
    >>> int((y >= 0).sum())
    18
    """

    def __init__(
        self,
        estimator: Any = None,
        *,
        n_samples: int | float | None = None,
        shares: Any = "proportional",
        tolerance: float = 0.1,
        group_by: Any = None,
        features: Any = "numeric",
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: bool | int | str = "auto",
    ) -> None:
        self.estimator = estimator
        self.n_samples = n_samples
        self.shares = shares
        self.tolerance = tolerance
        self.group_by = group_by
        self.features = features
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None, *, groups: Any = None, probabilities: Any = None) -> "LabelingSelector":
        """Select unlabelled rows of X.

        Parameters
        ----------
        X : array, sparse matrix, frame, tensor or memory map of shape (n_rows, n_columns)
            All rows, labelled or not. It is neither changed nor kept.
        y : array-like of shape (n_rows,), default=None
            Classes or numbers, and -1, NaN or None for a row without a label. For a quantity that has NaN or None,
            -1 is a value like any other. The classes never serve as groups.
        groups : array-like of shape (n_rows,) or (n_rows, n_attributes), default=None
            Any hashable labels. Several columns mean their combinations.
        probabilities : array-like of shape (n_rows, n_classes) or (n_rows,), default=None
            Your own model's, for every row. They say where the doubt is, and the estimator only gives the scores.
        """
        self._check_parameters(groups)
        if is_dask(X):
            raise TypeError("LabelingSelector does not take Dask collections. Pass X.compute(), or a memory map.")
        with running(self.n_jobs, self.verbose):
            inputs = read_inputs(X, groups=groups, group_by=self.group_by, features=self.features)
            known, sureness = self._read_known(X, inputs.X.shape[0], y, probabilities)
            sources = [InMemory(inputs.X)]
            if self.estimator is not None:
                sources.insert(0, InMemory(X))
            done = self._select(sources, row_keys(inputs.X), inputs.ground, known, sureness)
        profile = batch_columns = None
        if (table := inputs.data.table) is not None:
            profile, batch_columns = Profile.of(table), table[np.sort(done.ranking)]
        fitted = fitted_attributes(done, inputs.grouping, profile, batch_columns)
        fitted["n_features_in_"] = inputs.n_columns
        if inputs.column_names is not None:
            fitted["feature_names_in_"] = inputs.column_names
        if inputs.encoder:
            fitted["_report_contents"]["columns"] = dict(inputs.encoder.notes_)
        self._store(fitted)
        warn_of_shortfalls(done)
        return self

    def _select(
        self, sources: Sequence[Source], keys: Array, ground: GroundSet, known: Known, sureness: Array | None = None
    ) -> Round:
        """The last of the ``sources`` gives numbers. Copies have equal ``keys``."""
        seed, has_probabilities = as_seed(self.random_state), sureness is not None
        rng = np.random.default_rng([seed, len(known.rows)])  # Each round draws another pool.
        weights = batch.new_rows(keys, known.rows, rng)
        ground = replace(ground, is_candidate=weights > 0)
        counts, learnt = self._counts(ground, known), known.at_most(_MOST_ROWS_LEARNT, rng)

        estimator, predicted = self.estimator, None
        if estimator is None:
            estimator = default_estimator(known.is_quantity)
        if learnt.n_values >= 2:
            with threadpool_limits(n_threads(), "openmp"):
                if has_probabilities:
                    predicted = consult(estimator, sources, learnt, seed, n_rows=0).predicted
                else:
                    sureness, predicted = consult(estimator, sources, learnt, seed, len(keys))

        ranking = pool_rows = np.empty(0, np.int64)
        if counts.constraint.size:
            if sureness is not None:
                weights *= batch.doubt_weights(sureness, ground.is_candidate, known, has_probabilities)
            pool = batch.draw_pool(weights, ground, counts.constraint, rng)
            pool_rows, rows = pool.rows, np.union1d(pool.rows, learnt.rows)
            ranking = batch.cover(sources[-1].take(rows), np.isin(rows, learnt.rows), pool, ground, counts.constraint)
        model, size = self._model_in_words(known), self._size(len(keys))
        return Round(ground, known, learnt, size, counts, ranking, len(pool_rows), model, predicted, has_probabilities)

    def _counts(self, ground: GroundSet, known: Known) -> Counts:
        size = self._size(len(ground.groups))
        return batch_counts(ground, ground.counts(known.rows), size, self.shares, float(self.tolerance))

    def _model_in_words(self, known: Known) -> str:
        if self.estimator is not None:
            return name_of(self.estimator)
        return "the default model, " + ("randomised trees" if known.is_quantity else "logistic regression")

    def _size(self, n_rows: int) -> int:
        if isinstance(self.n_samples, Integral):
            return int(self.n_samples)
        return max(1, int(float(self.n_samples or 0) * n_rows + 0.5 + 1e-9))

    def _read_known(self, X: Any, n_rows: int, y: Any, probabilities: Any) -> tuple[Known, Array | None]:
        known = read_known(aligned(y, "y", X, n_rows), self.estimator)
        if probabilities is None:
            return known, None
        if self.estimator is not None and is_regressor(self.estimator):
            raise ValueError("probabilities are for classes, but the estimator is a regressor. Leave one of them out.")
        return known, sureness_of(read_probabilities(aligned(probabilities, "probabilities", X, n_rows), known))

    def _check_parameters(self, groups: Any) -> None:
        if self.n_samples is None:
            raise ValueError("LabelingSelector needs n_samples: how many rows to label next.")
        check_numbers(n_samples=self.n_samples, tolerance=self.tolerance, n_jobs=self.n_jobs)
        check_shares(self.shares, RULES)
        is_proportional = isinstance(self.shares, str) and self.shares == "proportional"
        if groups is None and self.group_by is None and not is_proportional:
            raise ValueError(
                "shares is set, but there are no groups, and the classes of unlabelled rows are unknown. "
                "Set group_by, or pass groups= to fit."
            )
        as_encoder(self.features)
        as_generator(self.random_state)
        if not isinstance(self.verbose, int):
            check_choice("verbose", self.verbose, ("auto", True, False))
        estimator = self.estimator
        is_model = hasattr(estimator, "__sklearn_tags__") and not isinstance(estimator, type)
        if estimator is not None and not (is_model and (is_classifier(estimator) or is_regressor(estimator))):
            raise TypeError(
                f"estimator must be a scikit-learn classifier or regressor, got {estimator!r:.60}. For any other "
                "model, leave it out and pass probabilities= to fit."
            )

    def _check_request(self, n_rows: int, y: Any, **fit_params: Any) -> None:
        self._check_parameters(fit_params.get("groups"))
        X = np.zeros((n_rows, 1))
        known = self._read_known(X, n_rows, y, fit_params.get("probabilities"))[0]
        if self.group_by is None:  # else the groups will come with the features
            self._counts(read_inputs(X, groups=fit_params.get("groups")).ground, known)
