"""Files that are written whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def whole_file(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A path to write to, which takes the place of ``path`` only if the block ends without an error."""
    target = Path(os.path.expanduser(path))
    if target.exists() and not target.is_file():  # A device or a pipe must not be replaced.
        yield target
        return
    target = target.resolve()
    endings = "".join(target.suffixes[-2:])  # They tell a writer the format, as in .csv.gz.
    draft = target.with_name(f".fairselect-{secrets.token_hex(4)}{endings}")
    try:
        yield draft
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(draft)):
            raise
        raise type(error)(f"Cannot write '{path}': {error.strerror}.") from error
    finally:
        draft.unlink(missing_ok=True)
