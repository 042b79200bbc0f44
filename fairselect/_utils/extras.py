"""Optional dependencies, named with their install command when they are missing."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def needs_extra(extra: str) -> Iterator[None]:
    """Wrap the imports that only the given extra provides."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"This feature needs {error.name!r}, which comes with fairselect's {extra!r} extra. "
            f'In your clone of fairselect, run: pip install ".[{extra}]"',
            name=error.name,
        ) from error
