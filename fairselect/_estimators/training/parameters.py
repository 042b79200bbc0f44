"""What a TrainingSelector is asked for, checked before any model is fitted."""

from numbers import Integral, Real
from typing import Any

from sklearn.base import is_classifier, is_regressor
from sklearn.metrics import get_scorer_names
from sklearn.utils import get_tags

from fairselect._estimators.training.examples import Examples
from fairselect._estimators.training.fairness import CRITERIA, Parity
from fairselect._estimators.training.trials import Goal
from fairselect._inputs.parameters import as_generator, check_choice, check_numbers
from fairselect._utils.wording import advice, named, setting


def check_parameters(selector: Any) -> None:
    check_shared_parameters(selector)
    _check_scoring(selector.scoring)
    if selector.fairness is not None:
        check_choice("fairness", selector.fairness, CRITERIA)
    for name, most, example in (("max_gap", 1, "0.05 for five points"), ("validation_fraction", 0.5, "0.2")):
        value = getattr(selector, name)
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) <= most:
            raise ValueError(f"{named(name)} must be above 0 and at most {most}, such as {example}, got {value!r}.")


def check_shared_parameters(selector: Any) -> None:
    """Those of every selector that fits the user's estimator."""
    kind = type(selector).__name__
    if selector.n_samples is None:
        raise ValueError(f"{kind} needs n_samples: a number of rows, or a float up to 1.0 for a fraction.")
    check_numbers(n_samples=selector.n_samples, n_jobs=selector.n_jobs)
    _check_estimator(selector.estimator, kind)
    if not isinstance(selector.verbose, int):
        check_choice("verbose", selector.verbose, ("auto", True, False))
    as_generator(selector.random_state)


def _check_estimator(estimator: Any, user: str) -> None:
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
        raise ValueError(f"{user} needs features, and this estimator takes a precomputed matrix.")


def _check_scoring(scoring: Any) -> None:
    if not (scoring is None or callable(scoring) or (isinstance(scoring, str) and scoring in get_scorer_names())):
        raise ValueError(
            "scoring must be one name from sklearn.metrics.get_scorer_names(), or a function of (estimator, X, y), "
            f"got {scoring!r}."
        )
    if getattr(scoring, "__module__", "").startswith("sklearn.metrics") and hasattr(scoring, "__name__"):
        raise ValueError(f"scoring is a metric, not a scorer. Pass make_scorer({scoring.__name__}).")


def as_count(n_samples: int | float, n_rows: int) -> int:
    return int(n_samples) if isinstance(n_samples, Integral) else int(n_samples * n_rows + 0.5 + 1e-9)


def read_size(selector: Any, examples: Examples) -> int:
    size = as_count(selector.n_samples, examples.n_rows)
    asked, n_samples = setting("n_samples", selector.n_samples), named("n_samples")
    if size > examples.n_rows:
        raise ValueError(f"Cannot select {asked} rows, as there are only {examples.n_rows:,}. Lower {n_samples}.")
    if size < examples.n_classes:
        other_cure = advice(python=" or, if y is a quantity, pass a regressor as the estimator", command="")
        raise ValueError(
            f"{asked} gives {size:,} rows, but {named('y')} has {examples.n_classes:,} classes and each needs one. "
            f"Raise {n_samples}{other_cure}."
        )
    if selector.fairness == "worst_group" and size < (n_strata := (examples.table() > 0).sum()):
        raise ValueError(
            f"{setting('fairness', 'worst_group')} needs a row for each of the {n_strata:,} combinations of group and "
            f"class, but {asked} gives {size:,}. Raise {n_samples}, or merge groups."
        )
    return size


def read_goal(selector: Any, examples: Examples) -> Goal:
    fairness, labels = selector.fairness, examples.classes.values
    asked, is_parity = setting("fairness", fairness), fairness in ("demographic_parity", "equal_opportunity")
    if selector.pos_label is not None and not is_parity:
        raise ValueError(
            f"{named('pos_label')} applies only to {setting('fairness', 'demographic_parity')} "
            f"or {setting('fairness', 'equal_opportunity')}."
        )
    if fairness is not None:
        if examples.is_regression:
            raise ValueError(
                f"{asked} compares predicted classes, but this is a regression. "
                f"Leave out {named('fairness')}, and the groups keep their proportions."
            )
        if not examples.has_groups:
            cure = advice(python="Pass groups= to fit, or name columns in group_by", command="Add --group-by")
            raise ValueError(f"{asked} needs groups. {cure}.")
    if not is_parity:
        return Goal(None, selector.max_gap, fairness == "worst_group")

    if examples.n_classes != 2:
        raise ValueError(
            f"{asked} needs two classes, but {named('y')} has {examples.n_classes}. Use "
            f"{setting('fairness', 'worst_group')}, or make the label say whether a row has the favourable class."
        )
    if selector.pos_label is not None and selector.pos_label not in labels:
        raise ValueError(f"{setting('pos_label', selector.pos_label)} is not one of {named('y')}'s classes, {labels}.")
    positive = 1 if selector.pos_label is None else labels.index(selector.pos_label)
    among_positives = fairness == "equal_opportunity"
    if (examples.table()[:, positive] > 0).sum() < 2 if among_positives else examples.n_groups < 2:
        which = f" with rows of class {labels[positive]!r}" if among_positives else ""
        raise ValueError(f"{asked} compares groups, so it needs at least two{which}.")
    return Goal(Parity(examples, positive, among_positives), float(selector.max_gap), False)
