"""Features on disk, keyed by what the image holds and how it was embedded.

docs/images.md specifies the format. Every later version must go on reading version 1, so a change to the
table or to what a key means needs a new ``FORMAT_VERSION`` beside this one.
"""

import hashlib
import json
import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

FORMAT_VERSION = 1
_FILE_NAME = "embeddings.sqlite"
_SECONDS_TO_WAIT_FOR_LOCK = 60
# By a word in SQLite's message, since Python 3.10 gives no error codes.
_CURES = {
    "full": "Free some space; the features stored so far are kept.",
    "locked": "Another program is holding it. Try again, or choose another folder.",
    "readonly": "Choose a folder that can be written.",
    "unable to open": "Choose a folder that can be written.",
    "I/O": "Check the disk and your quota on it, or choose a folder on a local disk.",
}
_CURE_FOR_DAMAGE = "If it is damaged, delete it and it will be rebuilt."
_SCHEMA = """CREATE TABLE IF NOT EXISTS features (
    settings TEXT NOT NULL, image TEXT NOT NULL, vector BLOB NOT NULL, crc32 INTEGER NOT NULL,
    PRIMARY KEY (settings, image))"""


def file_key(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def file_keys(content: bytes) -> tuple[str, str]:
    """An image file's key under the present decoder, and under the first, which misread a few kinds of file."""
    key = file_key(content)
    return f"2:{key}", key


def pixel_key(size: tuple[int, int], rgb: bytes) -> str:
    return hashlib.sha256(b"%dx%d:" % size + rgb).hexdigest()


class FeatureCache:
    """The stored features for one set of settings. Only ``in`` may be used from other threads."""

    def __init__(self, connection: sqlite3.Connection, path: Path, settings: Mapping[str, Any]) -> None:
        self._connection = connection
        self._path = path
        self._settings = hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()
        rows = connection.execute("SELECT image FROM features WHERE settings = ?", (self._settings,))
        self._keys = {key for (key,) in rows}

    def __contains__(self, key: str) -> bool:
        return key in self._keys

    def read(self, key: str) -> np.ndarray:
        query = "SELECT vector, crc32 FROM features WHERE settings = ? AND image = ?"
        with _explaining_failures(self._path):
            vector, checksum = self._connection.execute(query, (self._settings, key)).fetchone() or (None, None)
            if not isinstance(vector, bytes) or zlib.crc32(vector) != checksum:
                raise sqlite3.DatabaseError("a stored vector is damaged")
        return np.frombuffer(vector, "<f4")

    def write(self, keys: Iterable[str], features: np.ndarray) -> None:
        """One transaction, so a killed process leaves the whole batch or none of it."""
        vectors = [vector.tobytes() for vector in features.astype("<f4")]
        rows = [(self._settings, key, vector, zlib.crc32(vector)) for key, vector in zip(keys, vectors, strict=True)]
        with _explaining_failures(self._path), self._connection:
            self._connection.executemany("INSERT OR IGNORE INTO features VALUES (?, ?, ?, ?)", rows)


@contextmanager
def open_cache(folder: Path, settings: Mapping[str, Any]) -> Iterator[FeatureCache]:
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"The cache '{folder}' is a file. Give a folder; it is made if need be.")
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / _FILE_NAME
    with ExitStack() as stack:
        # The caller's own code stays outside: an SQLite error from a user's dataset is not the cache's fault.
        with _explaining_failures(path):
            connection = stack.enter_context(closing(sqlite3.connect(path, timeout=_SECONDS_TO_WAIT_FOR_LOCK)))
            _prepare(connection, path)
            cache = FeatureCache(connection, path, settings)
        yield cache


@contextmanager
def _explaining_failures(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.DatabaseError as error:
        cure = next((cure for word, cure in _CURES.items() if word in str(error)), _CURE_FOR_DAMAGE)
        raise OSError(f"Cannot use the cache '{path}': {error}. {cure}") from error


def _prepare(connection: sqlite3.Connection, path: Path) -> None:
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if version > FORMAT_VERSION:
        raise ValueError(
            f"The cache '{path}' has format {version}, and this fairselect reads up to {FORMAT_VERSION}. "
            "Upgrade fairselect, or choose another folder."
        )
    if version == 0:
        connection.execute(_SCHEMA)
        connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
