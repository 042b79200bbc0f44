"""The signatures of all rows. Their vectors and texts go to temporary files if the table is streamed."""

import io
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from fairselect._cli.duplicates.comparison import Signatures
from fairselect._utils.arrays import Array


class Store:
    def __init__(self, parts: Iterable[Signatures], files: ExitStack | None) -> None:
        """Without ``files``, which closes and so deletes them, all stays in memory."""
        vectors = _Spill(files)
        texts: dict[str, _Spill] = {}
        lengths: dict[str, list[Array]] = {}
        small = []
        for part in parts:
            small.append((part.keys, part.shared_keys, part.contents, part.is_blank))
            side_by_side = np.hstack([np.empty((len(part.keys), 0), np.float32), *part.vectors])
            vectors.write(side_by_side.tobytes())
            for name, cells in part.texts.items():
                if name not in texts:
                    texts[name], lengths[name] = _Spill(files), [np.zeros(1, np.int64)]
                texts[name].write(b"".join(cells))
                lengths[name].append(np.fromiter(map(len, cells), np.int64))
        self.keys, self.shared_keys, self.contents, self.is_blank = map(np.concatenate, zip(*small, strict=True))
        self.vectors = vectors.as_array().view(side_by_side.dtype).reshape(len(self.keys), side_by_side.shape[1])
        self.spans = [slice(*ends) for ends in pairwise(accumulate((own.shape[1] for own in part.vectors), initial=0))]
        """The columns of each likeness."""
        self._texts = {name: spill.as_array() for name, spill in texts.items()}
        self._starts = {name: np.cumsum(np.concatenate(own)) for name, own in lengths.items()}

    def text(self, name: str, row: int) -> str:
        start, stop = self._starts[name][row : row + 2]
        return self._texts[name][start:stop].tobytes().decode(errors="surrogatepass")


class _Spill:
    def __init__(self, files: ExitStack | None) -> None:
        self._file: Any = io.BytesIO()
        if files is not None:
            self._file = files.enter_context(tempfile.TemporaryFile(buffering=0))  # noqa: SIM115

    def write(self, data: bytes) -> None:
        rest = memoryview(data)
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            raise OSError(
                f"Cannot keep the rows' vectors in '{tempfile.gettempdir()}': {error.strerror}. "
                "Set TMPDIR to a folder with more room."
            ) from error

    def as_array(self) -> Array:
        if not self._file.tell():
            return np.empty(0, np.uint8)
        if isinstance(self._file, io.BytesIO):
            return np.frombuffer(self._file.getbuffer(), np.uint8)
        return np.memmap(self._file, np.uint8, "r")
