"""Warnings that users may want to filter."""


class TargetNotReachedWarning(UserWarning):
    """No valid selection was found that reaches ``coverage`` or ``threshold``."""
