"""What a TrainingSelector is asked for, checked before any model is fitted."""

from numbers import Integral, Real
from typing import Any

from sklearn.base import is_classifier, is_regressor
from sklearn.metrics import get_scorer_names
from sklearn.utils import get_tags

from fairselect._estimators.training.examples import Examples
from fairselect._estimators.training.fairness import CRITERIA, Parity
from fairselect._estimators.training.trials import Goal
from fairselect._inputs.parameters import as_seed, check_choice, check_numbers


def check_parameters(selector: Any) -> None:
    if selector.n_samples is None:
        raise ValueError("TrainingSelector needs n_samples: a number of rows, or a float up to 1.0 for a fraction.")
    check_numbers(n_samples=selector.n_samples, n_jobs=selector.n_jobs)
    _check_estimator(selector.estimator)
    _check_scoring(selector.scoring)
    if selector.fairness is not None:
        check_choice("fairness", selector.fairness, CRITERIA)
    for name, most, example in (("max_gap", 1, "0.05 for five points"), ("validation_fraction", 0.5, "0.2")):
        value = getattr(selector, name)
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) <= most:
            raise ValueError(f"{name} must be above 0 and at most {most}, such as {example}, got {value!r}.")
    if not isinstance(selector.verbose, int):
        check_choice("verbose", selector.verbose, ("auto", True, False))
    if isinstance(selector.random_state, Integral | str | float):  # a generator must not be advanced here
        as_seed(selector.random_state)


def _check_estimator(estimator: Any) -> None:
    if estimator is None:
        return
    if isinstance(estimator, type):
        raise TypeError(f"estimator must be an instance. Pass {estimator.__name__}(), with parentheses.")
    if not (hasattr(estimator, "__sklearn_tags__") and (is_classifier(estimator) or is_regressor(estimator))):
        raise TypeError(
            f"estimator must be a scikit-learn classifier or regressor, got {estimator!r:.60}. "
            "For any other model, such as a PyTorch network, leave it None. Other parameters go by keyword."
        )
    if get_tags(estimator).input_tags.pairwise:
        raise ValueError("TrainingSelector needs features, and this estimator takes a precomputed matrix.")


def _check_scoring(scoring: Any) -> None:
    if not (scoring is None or callable(scoring) or (isinstance(scoring, str) and scoring in get_scorer_names())):
        raise ValueError(
            "scoring must be one name from sklearn.metrics.get_scorer_names(), or a function of (estimator, X, y), "
            f"got {scoring!r}."
        )
    if getattr(scoring, "__module__", "").startswith("sklearn.metrics") and hasattr(scoring, "__name__"):
        raise ValueError(f"scoring is a metric, not a scorer. Pass make_scorer({scoring.__name__}).")


def read_size(selector: Any, examples: Examples) -> int:
    n_samples = selector.n_samples
    size = int(n_samples) if isinstance(n_samples, Integral) else int(n_samples * examples.n_rows + 0.5 + 1e-9)
    if size > examples.n_rows:
        raise ValueError(f"Cannot select n_samples={size:,} rows, as X has only {examples.n_rows:,}. Lower n_samples.")
    if size < examples.n_classes:
        raise ValueError(
            f"n_samples={n_samples!r} gives {size:,} rows, but y has {examples.n_classes:,} classes and each needs "
            "one. Raise n_samples or, if y is a quantity, pass a regressor as the estimator."
        )
    if selector.fairness == "worst_group" and size < (n_strata := (examples.table() > 0).sum()):
        raise ValueError(
            f"fairness='worst_group' needs a row for each of the {n_strata:,} combinations of group and class, "
            f"but n_samples={n_samples!r} gives {size:,}. Raise n_samples, or merge groups."
        )
    return size


def read_goal(selector: Any, examples: Examples) -> Goal:
    fairness, labels = selector.fairness, examples.classes.values
    is_parity = fairness in ("demographic_parity", "equal_opportunity")
    if selector.pos_label is not None and not is_parity:
        raise ValueError("pos_label applies only to fairness='demographic_parity' or 'equal_opportunity'.")
    if fairness is not None:
        if examples.is_regression:
            raise ValueError(
                f"fairness={fairness!r} compares predicted classes, but this is a regression. "
                "Leave fairness None, and the groups keep their proportions."
            )
        if not examples.has_groups:
            raise ValueError(f"fairness={fairness!r} needs groups. Pass groups= to fit, or name columns in group_by.")
    if not is_parity:
        return Goal(None, selector.max_gap, fairness == "worst_group")

    if examples.n_classes != 2:
        raise ValueError(
            f"fairness={fairness!r} needs two classes, but y has {examples.n_classes}. "
            "Use fairness='worst_group', or make y say whether a row has the favourable class."
        )
    if selector.pos_label is not None and selector.pos_label not in labels:
        raise ValueError(f"pos_label={selector.pos_label!r} is not one of y's classes, {labels}.")
    positive = 1 if selector.pos_label is None else labels.index(selector.pos_label)
    among_positives = fairness == "equal_opportunity"
    if (examples.table()[:, positive] > 0).sum() < 2 if among_positives else examples.n_groups < 2:
        which = f" with rows of class {labels[positive]!r}" if among_positives else ""
        raise ValueError(f"fairness={fairness!r} compares groups, so it needs at least two{which}.")
    return Goal(Parity(examples, positive, among_positives), float(selector.max_gap), False)
