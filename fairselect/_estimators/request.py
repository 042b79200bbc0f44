"""Checking what is asked of a selector before the images are embedded."""

import warnings
from typing import Any

import numpy as np

from fairselect._inputs import read_inputs


def check_request(selector: Any, n_rows: int, y: Any = None, **fit_params: Any) -> None:
    """Bad parameters, unknown labels and impossible sizes show long before there are features."""
    selector._check_parameters()
    if selector.group_by is not None or getattr(selector, "cost_by", None) is not None:
        return  # The groups or costs will come with the features.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The real fit gives them.
        selector._request(read_inputs(np.zeros((n_rows, 1)), y, **fit_params).ground)
