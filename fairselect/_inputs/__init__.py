"""Checks and converts what users pass, once. Below this there are only arrays and integer codes."""

from fairselect._inputs.reader import Inputs, read_inputs

__all__ = ["Inputs", "read_inputs"]
