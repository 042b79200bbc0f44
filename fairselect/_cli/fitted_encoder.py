"""An encoder that a selector uses as it is."""

from typing import Any

from fairselect._tables.encoder import TableEncoder


class FittedEncoder(TableEncoder):
    """The command fits it once, on rows from all over the file. A stream alone would see only the first."""

    def __sklearn_clone__(self) -> "FittedEncoder":
        return self

    def _fit(self, X: Any, **options: Any) -> "FittedEncoder":  # type: ignore[override]
        if not hasattr(self, "notes_"):
            super()._fit(X, **options)
        return self
