"""Checking what is asked of a selector before the images are embedded."""

import warnings
from typing import Any


def check_request(selector: Any, n_rows: int, y: Any = None, **fit_params: Any) -> None:
    """Bad parameters, unknown labels and impossible sizes show long before there are features."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The real fit gives them.
        selector._check_request(n_rows, y, **fit_params)
