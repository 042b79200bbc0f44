"""Pickles that outlive a release: they name public addresses only, carry a version, and are migrated on loading."""

from inspect import Parameter, signature
from typing import Any

from sklearn.base import BaseEstimator

# Raise this when the stored attributes change, convert the older formats in __setstate__, and keep their fixtures.
_FORMAT = 3


class VersionedPickle(BaseEstimator):
    """A parameter that is newer than the pickle gets its default, so that default must mean the old behaviour."""

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_pickle_format": _FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        stored = state.pop("_pickle_format", 1)  # in format 1, objectives and embedders carry no number
        if stored > _FORMAT:
            raise ValueError(
                f"This {type(self).__name__} was pickled in format {stored}, by a newer fairselect, and this one reads "
                f"formats up to {_FORMAT}. Upgrade fairselect, or fit it again."
            )
        super().__setstate__(_default_parameters(type(self)) | state if stored < _FORMAT else state)


def _default_parameters(cls: type) -> dict[str, Any]:
    """Those of this package's constructors: a user's subclass may not list the parameters that came later."""
    constructors = [vars(base).get("__init__") for base in cls.__mro__ if base.__module__.startswith("fairselect.")]
    return {
        name: parameter.default
        for constructor in filter(None, constructors)
        for name, parameter in signature(constructor).parameters.items()
        if parameter.default is not Parameter.empty
    }


def publish(namespace: dict[str, Any]) -> None:
    """Pickle the classes in a module's ``__all__`` under that module's name, so that their private homes may move."""
    for name in namespace["__all__"]:
        if isinstance(exported := namespace.get(name), type) and "._" in exported.__module__:
            pickle_under(namespace["__name__"], exported)


def pickle_under(module: str, cls: Any) -> None:
    """Rewriting ``cls.__module__`` would do the same, but hides the source from ``inspect`` and from editors."""

    def blank(*arguments: Any) -> Any:
        return cls.__new__(cls, *arguments)

    def reduce(self: Any, protocol: int) -> Any:
        maker, arguments, *state = super(cls, self).__reduce_ex__(max(protocol, 2))
        if type(self) is not cls:
            return maker, arguments, *state
        return blank, arguments if maker is cls else arguments[1:], *state

    blank.__module__, blank.__qualname__ = module, f"{cls.__name__}._blank"
    cls._blank, cls.__reduce_ex__ = staticmethod(blank), reduce
