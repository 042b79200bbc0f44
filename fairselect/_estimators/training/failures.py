"""Why the user's estimator failed on some rows, told by what it was given and where it stopped."""

from collections.abc import Iterator
from contextlib import contextmanager
from traceback import walk_tb
from typing import Any

from fairselect._containers.kinds import column_names, take_rows
from fairselect._inputs.features import as_matrix
from fairselect._utils.arrays import fixed_sample

_ROWS_LOOKED_AT = 1000


class TrialFailed(ValueError):
    """The estimator could not be fitted on some rows, or not scored. The message has the cure, if one is known."""


@contextmanager
def explained(X: Any, otherwise: str = "") -> Iterator[None]:
    """Turn the estimator's complaint into a `TrialFailed`."""
    try:
        yield
    except ValueError as error:
        raise TrialFailed(f"{error}\n{_cure(error, X) or otherwise}".strip()) from error


def _cure(error: Exception, X: Any) -> str | None:
    calls = [(frame.f_locals.get("self"), frame.f_code.co_name) for frame, _ in walk_tb(error.__traceback__)]
    for part, method in calls:
        if method == "transform" and getattr(part, "handle_unknown", None) == "error":
            lenient = "'use_encoded_value', unknown_value=-1" if hasattr(part, "unknown_value") else "'ignore'"
            return f"A subset lacks some rare categories, so give the {type(part).__name__} handle_unknown={lenient}."
    if any(method == "check_array" for _, method in calls) and not _holds_numbers(X):
        return (
            "The estimator gets all columns of X as they are, with any text, dates and gaps. "
            "Pass make_pipeline(TableEncoder(), model)."
        )
    return None


def _holds_numbers(X: Any) -> bool:
    if column_names(X) is None:
        return True
    try:
        as_matrix(take_rows(X, fixed_sample(len(X), _ROWS_LOOKED_AT)))
    except (TypeError, ValueError):
        return False
    return True
