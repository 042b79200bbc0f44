"""How a message names a parameter: as Python spells it or, under the command line, as a flag.

A message that the command line can reach is built from `named`, `setting` and `advice`, so nothing has to rewrite it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any


class Wording:
    """Python's. The command line has a subclass."""

    def named(self, parameter: str) -> str:
        return parameter

    def setting(self, parameter: str, value: Any) -> str:
        return f"{parameter}={value!r}"

    def advice(self, python: str, command: str) -> str:
        return python


_PYTHON = Wording()
_current = ContextVar("wording", default=_PYTHON)


def named(parameter: str) -> str:
    """``n_samples``, or ``-n``."""
    return _current.get().named(parameter)


def setting(parameter: str, value: Any) -> str:
    """``shares='equal'``, or ``--shares equal``."""
    return _current.get().setting(parameter, value)


def advice(*, python: str, command: str) -> str:
    """For a cure that differs in more than a name."""
    return _current.get().advice(python, command)


@contextmanager
def worded_by(wording: Wording) -> Iterator[None]:
    token = _current.set(wording)
    try:
        yield
    finally:
        _current.reset(token)
