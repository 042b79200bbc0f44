"""Features on disk, keyed by what the image holds and how it was embedded.

docs/images.md specifies the format. Every later version must go on reading version 1, so a change to the
table or to how keys are made needs a new ``FORMAT_VERSION`` beside this one.
"""

import hashlib
import json
import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

FORMAT_VERSION = 1
_FILE_NAME = "embeddings.sqlite"
_SECONDS_TO_WAIT_FOR_LOCK = 60
_SCHEMA = """CREATE TABLE IF NOT EXISTS features (
    settings TEXT NOT NULL, image TEXT NOT NULL, vector BLOB NOT NULL, crc32 INTEGER NOT NULL,
    PRIMARY KEY (settings, image))"""


def file_key(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def pixel_key(size: tuple[int, int], rgb: bytes) -> str:
    return hashlib.sha256(b"%dx%d:" % size + rgb).hexdigest()


class FeatureCache:
    """The stored features for one set of settings. Only ``in`` may be used from other threads."""

    def __init__(self, connection: sqlite3.Connection, settings: Mapping[str, Any]) -> None:
        self._connection = connection
        self._settings = hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()
        rows = connection.execute("SELECT image FROM features WHERE settings = ?", (self._settings,))
        self._keys = {key for (key,) in rows}

    def __contains__(self, key: str) -> bool:
        return key in self._keys

    def read(self, key: str) -> np.ndarray:
        query = "SELECT vector, crc32 FROM features WHERE settings = ? AND image = ?"
        row = self._connection.execute(query, (self._settings, key)).fetchone()
        if row is None or not isinstance(row[0], bytes) or zlib.crc32(row[0]) != row[1]:
            raise sqlite3.DatabaseError("a stored vector is damaged")
        return np.frombuffer(row[0], "<f4")

    def write(self, keys: Iterable[str], features: np.ndarray) -> None:
        """One transaction, so a killed process leaves the whole batch or none of it."""
        vectors = [vector.tobytes() for vector in features.astype("<f4")]
        rows = [(self._settings, key, v, zlib.crc32(v)) for key, v in zip(keys, vectors, strict=True)]
        with self._connection:
            self._connection.executemany("INSERT OR IGNORE INTO features VALUES (?, ?, ?, ?)", rows)


@contextmanager
def open_cache(folder: Path, settings: Mapping[str, Any]) -> Iterator[FeatureCache]:
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"The cache '{folder}' is a file. Give a folder; it is made if need be.")
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / _FILE_NAME
    try:
        connection = sqlite3.connect(path, timeout=_SECONDS_TO_WAIT_FOR_LOCK)
        try:
            _prepare(connection, path)
            yield FeatureCache(connection, settings)
        finally:
            connection.close()
    except sqlite3.DatabaseError as error:
        raise OSError(
            f"Cannot use the cache '{path}': {error}. If it is damaged, delete it and it will be rebuilt; "
            "otherwise choose a folder that can be written."
        ) from error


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
