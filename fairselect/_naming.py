"""Public addresses for classes that are defined in private modules."""

from typing import Any


def publish(namespace: dict[str, Any]) -> None:
    """Make a module the home of the classes in its ``__all__``, so that pickles survive a private module's move."""
    for name in namespace["__all__"]:
        if isinstance(exported := namespace[name], type) and "._" in exported.__module__:
            exported.__module__ = namespace["__name__"]
