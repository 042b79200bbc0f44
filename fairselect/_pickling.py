"""A version number in the estimators' pickles, so that a later release can tell what it is reading."""

from typing import Any

from sklearn.base import BaseEstimator

# Raise this when the stored attributes change, convert the older formats in __setstate__, and keep their fixtures.
_FORMAT = 1


class VersionedPickle(BaseEstimator):
    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_pickle_format": _FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if (stored := state.pop("_pickle_format", _FORMAT)) > _FORMAT:
            raise ValueError(
                f"This {type(self).__name__} was pickled in format {stored}, by a newer fairselect, and this one reads "
                f"formats up to {_FORMAT}. Upgrade fairselect, or fit it again."
            )
        super().__setstate__(state)
