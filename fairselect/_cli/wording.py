"""The library's parameters as the command's flags."""

import shlex
from typing import Any

import numpy as np

from fairselect._utils.wording import Wording

_FLAGS = {
    "n_samples": "-n",
    "groups": "--group-by",
    "costs": "--cost",
    "cost_by": "--cost",
    "sample_weight": "--weight-by",
    "query": "--like",
    "y": "--label",
    "estimator": "--model",
    "pos_label": "--positive",
    "random_state": "--seed",
    "X": "the input",
}
"""Any other parameter has the flag of its own name."""


def flag(parameter: str) -> str:
    return _FLAGS.get(parameter, "--" + parameter.replace("_", "-"))


class Flags(Wording):
    def named(self, parameter: str) -> str:
        return flag(parameter)

    def setting(self, parameter: str, value: Any) -> str:
        if value is True:
            return flag(parameter)
        if value is False or value is None:
            return f"no {flag(parameter)}"
        if isinstance(value, dict):
            return _shares(value)
        if isinstance(value, list | tuple):
            value = ",".join(map(str, value))
        return f"{flag(parameter)} {value}"

    def advice(self, python: str, command: str) -> str:
        return command


def _shares(shares: dict[Any, Any]) -> str:
    """As `parse_shares` reads them, with a flag for each column if they are by column."""
    if all(isinstance(rule, dict) for rule in shares.values()):
        return " ".join(f"--shares {shlex.quote(f'{column}:{_entries(rule)}')}" for column, rule in shares.items())
    return f"--shares {shlex.quote(_entries(shares))}"


def _entries(shares: dict[Any, Any]) -> str:
    return ",".join(
        f"{label}={'-'.join(f'{end:g}' for end in np.atleast_1d(share))}" for label, share in shares.items()
    )
