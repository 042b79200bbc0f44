"""The subset on which a model trains best."""

from typing import Any

import numpy as np
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags, get_tags

from fairselect._containers.kinds import is_dask
from fairselect._estimators.base import BaseSelector
from fairselect._estimators.training import summary
from fairselect._estimators.training.examples import Examples, read_examples, require_y, warn_of_unlabelled
from fairselect._estimators.training.fit_params import checked_params, with_one_sparse_type
from fairselect._estimators.training.gaps import rows_with_gaps
from fairselect._estimators.training.parameters import check_parameters, read_goal, read_size
from fairselect._estimators.training.search import Search
from fairselect._estimators.training.space import feature_space
from fairselect._estimators.training.student import Student, quietly
from fairselect._estimators.training.teacher import teach
from fairselect._estimators.training.trials import Goal
from fairselect._inputs import Inputs, read_inputs
from fairselect._inputs.arguments import aligned
from fairselect._inputs.labels import Labels
from fairselect._inputs.parameters import as_seed
from fairselect._utils.threads import running
from fairselect._utils.wording import named

_ABOUT_ROWS = ("difficulty", "keep_together", "time")


class TrainingSelector(BaseSelector):
    """Select the rows on which a model trains best, and, if asked, most fairly.

    A cheap teacher, fitted on many rows, tells which labels are doubtful. Several recipes then build subsets from the
    other rows: typical ones first, then those that the model still gets wrong. Held-out rows choose among these and
    a stratified random sample. Labels are never changed. The subset is biased by design, so do not test on it.

    Parameters
    ----------
    estimator : classifier or regressor, default=None
        The model to be trained. Clones of it are fitted some 20 to 60 times, on at most ``n_samples`` rows, and get
        all columns of X in X's own container. None uses a small network in its place: choose that for a neural
        network, or for any model too dear to fit so often.
    n_samples : int or float
        The number of rows, or a float for a fraction of them.
    scoring : str or callable, default=None
        As in scikit-learn: what the subset should be good for. None is the estimator's ``score``. If you need
        probabilities, or care for a rare class, say so here, as with "neg_log_loss" or "balanced_accuracy".
    fairness : {None, "demographic_parity", "equal_opportunity", "worst_group"}, default=None
        "demographic_parity" keeps the groups' rates of positive predictions within ``max_gap`` of each other, and
        "equal_opportunity" their true positive rates. Both need two classes. "worst_group" raises the accuracy of
        the worst combination of group and class. With None, groups keep their proportions.
    max_gap : float, default=0.05
        The largest difference between two groups' rates. It is measured on held-out rows, not guaranteed.
    pos_label : label, default=None
        The positive class of those rates. None is the last in sorted order, such as 1 or True.
    validation_fraction : float, default=0.2
        The part of the rows, at most 10,000 of them, that is held out to judge the recipes. With ``fairness``, as
        many again are held out to measure the result.
    group_by : column name or list of them, default=None
        Columns of a frame X that hold the groups.
    features : "numeric", "table" or TableEncoder, default="numeric"
        "table" encodes a raw frame for the teacher. The estimator still gets it raw.
    random_state : int, generator or None, default=0
        Seeds everything, and any ``random_state`` of the estimator that is None.
    n_jobs : int, default=None
        The number of threads. None uses all cores, or ``OMP_NUM_THREADS`` if that is set.
    verbose : "auto" or bool, default="auto"
        "auto" shows a progress bar after two seconds, on a terminal or in a notebook.

    Attributes
    ----------
    indices_ : ndarray of int
        Positions of the selected rows, ascending.
    weights_ : ndarray of float
        All 1: the rows are chosen to need no weights.
    group_counts_ : dict
        Selected rows by group label, or by class if there are no groups.
    selected_groups_ : list
        Aligned with ``indices_``: each row's label in ``group_counts_``.
    recipe_ : str
        How the rows were chosen, in words.
    score_, random_scores_ : float, ndarray
        The held-out score of the subset, and those of random samples of its size. NaN and empty if nothing was tried.
    fairness_gap_, worst_accuracy_ : float
        The measure of ``fairness``, whichever applies, on held-out rows that played no part in the choice.
    fairness_gap_interval_, worst_accuracy_interval_ : pair of float
        Its 95% interval.
    reached_ : bool
        Whether ``fairness_gap_`` is within ``max_gap``. True if there is no gap to keep.
    doubtful_ : ndarray of int
        Positions of the rows that the recipe set aside. Wrong labels tend to be among them.
    trials_ : list of dict
        Each subset that was tried, with the measures that it was chosen by. ``pandas.DataFrame`` makes a frame of them.
    n_rows_in_, n_features_in_, feature_names_in_
        The shape of the fitted X, and its column names if it has any.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn.svm import SVC
    >>> X, y = load_digits(return_X_y=True)
    >>> selector = TrainingSelector(SVC(), n_samples=100).fit(X, y)
    >>> len(selector.indices_), bool(selector.score_ > selector.random_scores_.max())
    (100, True)
    """

    def __init__(
        self,
        estimator: Any = None,
        *,
        n_samples: int | float | None = None,
        scoring: Any = None,
        fairness: str | None = None,
        max_gap: float = 0.05,
        pos_label: Any = None,
        validation_fraction: float = 0.2,
        group_by: Any = None,
        features: Any = "numeric",
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: bool | int | str = "auto",
    ) -> None:
        self.estimator = estimator
        self.n_samples = n_samples
        self.scoring = scoring
        self.fairness = fairness
        self.max_gap = max_gap
        self.pos_label = pos_label
        self.validation_fraction = validation_fraction
        self.group_by = group_by
        self.features = features
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        groups: Any = None,
        difficulty: Any = None,
        keep_together: Any = None,
        time: Any = None,
        **fit_params: Any,
    ) -> "TrainingSelector":
        """Select rows of X.

        Parameters
        ----------
        X : array, sparse matrix, frame, tensor or memory map of shape (n_rows, n_columns)
            It is neither changed nor kept. It may hold NaN if the estimator takes that.
        y : array-like of shape (n_rows,)
            Classes or numbers. Without an estimator, whole numbers that repeat are read as classes.
        groups : array-like of shape (n_rows,) or (n_rows, n_attributes), default=None
            Any hashable labels. Several columns mean their combinations.
        difficulty : array-like of shape (n_rows,), default=None
            Your own scores, higher for harder rows, such as losses from an earlier run. No teacher is then trained,
            and the hardest rows count as doubtful. With ``fairness`` a teacher is still needed for its thresholds,
            and these scores only weight the typical rows.
        keep_together : array-like of shape (n_rows,), default=None
            An id for each row, such as its patient. Rows of one id are held out together, so that the scores are
            those for new ids.
        time : array-like of shape (n_rows,), default=None
            Dates or numbers. The latest rows are held out, so that the scores are those for the future.
        **fit_params
            For the estimator's ``fit`` in every trial, such as ``eval_set``. One with an entry for each row, such as
            ``sample_weight``, is cut to the trial's rows.
        """
        check_parameters(self)
        require_y(y)
        if fit_params and self.estimator is None:
            raise TypeError(
                f"TrainingSelector.fit takes no {next(iter(fit_params))!r}, and has no estimator to pass it to."
            )
        if is_dask(X):
            raise TypeError("TrainingSelector does not take Dask collections. Pass X.compute(), or a memory map.")
        seed = as_seed(self.random_state)
        with running(self.n_jobs, self.verbose):
            inputs = read_inputs(X, groups=groups, group_by=self.group_by, features=self.features, allow_nan=True)
            y = aligned(y, "y", X, inputs.X.shape[0])
            about_rows = {"groups": groups, "difficulty": difficulty, "keep_together": keep_together, "time": time}
            examples, size, goal = self._read_request(inputs, X, y, about_rows)
            fit_params = checked_params(fit_params, X, examples.n_rows)
            warn_of_unlabelled(examples)
            with quietly():
                space = feature_space(inputs.X)
                if self.estimator is None:
                    student = Student.proxy(space, examples, self.scoring, seed)
                else:
                    as_given = with_one_sparse_type(X)
                    student = Student(self.estimator, as_given, y, examples, self.scoring, seed, fit_params)
                search = Search(student, space, size, goal, self.validation_fraction)
                outcome = search.run(
                    lambda rows: teach(inputs.X, space, examples, rows, seed), rows_with_gaps(inputs.X)
                )

        contents = summary.training_report(
            outcome,
            examples,
            goal,
            inputs.data.table,
            model="a small proxy network" if self.estimator is None else type(self.estimator).__name__,
            score_name=self._score_name(examples),
            grouping=inputs.grouping
            if examples.has_groups or examples.is_regression
            else f"the classes in {named('y')}",
        )
        fitted = summary.fitted_attributes(outcome, examples, goal)
        fitted |= {"n_rows_in_": examples.n_rows, "n_features_in_": inputs.n_columns, "_report_contents": contents}
        if inputs.column_names is not None:
            fitted["feature_names_in_"] = inputs.column_names
        if inputs.encoder:
            contents["columns"] = dict(inputs.encoder.notes_)
        self._store(fitted)
        summary.warn_of_shortfalls(outcome, examples, goal)
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = self.estimator is None or get_tags(self.estimator).input_tags.allow_nan
        return tags

    def _check_request(self, n_rows: int, y: Any, **fit_params: Any) -> None:
        check_parameters(self)
        require_y(y)
        if self.group_by is None:  # else the groups will come with the features
            X, groups = np.zeros((n_rows, 1)), fit_params.get("groups")
            y = aligned(y, "y", X, n_rows)
            self._read_request(read_inputs(X, groups=groups), X, y, fit_params)

    def _read_request(self, inputs: Inputs, X: Any, y: Any, arguments: dict[str, Any]) -> tuple[Examples, int, Goal]:
        has_groups = arguments.get("groups") is not None or self.group_by is not None
        labels = Labels(inputs.ground.groups, inputs.ground.labels) if has_groups else None
        about_rows = {name: aligned(arguments.get(name), name, X, inputs.X.shape[0]) for name in _ABOUT_ROWS}
        examples = read_examples(y, self.estimator, labels, **about_rows)
        return examples, read_size(self, examples), read_goal(self, examples)

    def _score_name(self, examples: Examples) -> str:
        if self.scoring is not None:
            return self.scoring if isinstance(self.scoring, str) else "the given scoring"
        model = self.estimator
        while isinstance(model, Pipeline):
            model = model[-1]
        if model is None or getattr(type(model), "score", None) in (ClassifierMixin.score, RegressorMixin.score):
            return "R²" if examples.is_regression else "accuracy"
        return "the estimator's score"
