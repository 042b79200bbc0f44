"""Moved to `fairselect._containers.cells`."""

from fairselect._containers.cells import as_objects

__all__ = ["as_objects"]
