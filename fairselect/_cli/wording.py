"""The library's parameters as the command's flags."""

from typing import Any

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
        return f"{flag(parameter)} {_spelled(value)}"

    def advice(self, python: str, command: str) -> str:
        return command


def _spelled(value: Any) -> str:
    if isinstance(value, dict):
        return ",".join(f"{key}={_spelled(entry)}" for key, entry in value.items())
    if isinstance(value, list | tuple):
        return ",".join(map(_spelled, value))
    return str(value)
