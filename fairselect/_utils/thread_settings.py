"""Settings that belong to a thread, and that a user's function may rest on."""

import sys
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import sklearn


def with_callers_settings(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function, under this thread's gradient mode in PyTorch and its scikit-learn settings, on any thread."""
    torch, settings = sys.modules.get("torch"), sklearn.get_config()
    records_gradients = torch is not None and torch.is_grad_enabled()

    def call(*arguments: Any) -> Any:
        with sklearn.config_context(**settings), torch.set_grad_enabled(records_gradients) if torch else nullcontext():
            return function(*arguments)

    return call
