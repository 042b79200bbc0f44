"""A scikit-learn ``Pipeline`` hands every step the whole of y, though a selector before it drops rows of X."""

import sys
from collections.abc import Iterator
from itertools import dropwhile, islice
from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags

from fairselect._utils.warnings import warn_user


def warn_if_pipeline_needs_y() -> None:
    """A step is not told that it is one, so the pipeline is looked up among the callers."""
    pipeline, frame = None, sys._getframe().f_back
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("fairselect", "sklearn", "joblib"):
        if isinstance(caller := frame.f_locals.get("self"), Pipeline):
            pipeline = caller
        frame = frame.f_back
    later = dropwhile(lambda step: not hasattr(step, "_check_request"), _steps(pipeline) if pipeline else [])
    for step in islice(later, 1, None):
        if hasattr(step, "__sklearn_tags__") and get_tags(step).target_tags.required:
            warn_user(
                f"A Pipeline cannot drop rows of y, so {type(step).__name__} will get more labels than rows. "
                "Use fairselect.FitOnSubset(selector, model) as the last step instead."
            )
            return


def _steps(pipeline: Pipeline) -> Iterator[Any]:
    for _, step in pipeline.steps:
        yield from _steps(step) if isinstance(step, Pipeline) else [step]
