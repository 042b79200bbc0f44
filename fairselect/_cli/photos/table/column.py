"""A file for each row's photo."""

import re
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fairselect._cli.files.table_file import TableFile
from fairselect._cli.options import Options
from fairselect._cli.photos.table.places import Places, is_address, is_photo_path
from fairselect._cli.photos.table.recognition import ending_of, fields_of, sample_of
from fairselect._utils.progress import progress_bar
from fairselect.vision._damage import find_damaged, first_few

_LONGEST_NAME = 60


class PhotoColumn:
    """``paths`` has an item for each of the ``rows`` to go on with. With ``allows_gaps``, None is an empty cell."""

    def __init__(
        self, source: TableFile, name: str, options: Options, allows_gaps: bool, folders: Sequence[Path] = ()
    ) -> None:
        self._source, self._name, self._allows_gaps = source, name, allows_gaps
        self.unpacked: Path | None = None
        """The temporary folder with the photos that the table holds as bytes."""
        fields = fields_of(name, source.names)
        written = [cell for cell in sample_of(source, fields[-1]) if isinstance(cell, str)]
        self.places = Places(source.path, written, folders)

        paths: list[Path | None] = []
        self._problems: dict[int, str] = {}
        with progress_bar(options.progress, "Finding photos", source.n_rows, "row") as bar:
            for row, cells in enumerate(zip(*map(source.cells, fields), strict=True)):
                paths.append(self._file_for(row, cells[0], cells[-1]))
                bar.update()
        if options.skip_damaged:
            self._find_damaged(paths)
        self._report_problems(paths, options)
        self.rows = np.array([row for row in range(len(paths)) if row not in self._problems])
        self.paths = [paths[row] for row in self.rows]

    def _file_for(self, row: int, content: Any, written: Any) -> Path | None:
        if content and isinstance(content, bytes):
            return self._unpack(row, content, written)
        cell = str(written) if written else ""
        path = self.places.find(cell)
        if path is None and cell.strip():
            cause = "an address, and photos are not downloaded" if is_address(cell) else "no file"
            self._problems[row] = f"{cell[:200]!r} in data row {row + 1:,} is {cause}."
        elif path is None and not self._allows_gaps:
            self._problems[row] = f"Data row {row + 1:,} has no photo."
        return path

    def _unpack(self, row: int, content: bytes, written: Any) -> Path:
        """The row is in the name, as that is what errors and the page show."""
        if self.unpacked is None:
            self.unpacked = Path(tempfile.mkdtemp(prefix="fairselect-"))
            weakref.finalize(self, shutil.rmtree, self.unpacked, ignore_errors=True)
        name = f"row-{row + 1}{ending_of(content) or '.jpg'}"
        if is_photo_path(written):
            own_name = re.split(r"[/\\]", written.strip())[-1]
            name = f"row-{row + 1}-" + re.sub(r"[^\w.\-]", "_", own_name)[-_LONGEST_NAME:]
        try:
            (self.unpacked / name).write_bytes(content)
        except OSError as error:
            raise OSError(
                f"Cannot unpack the photos of '{self._source.path}' into '{self.unpacked.parent}': {error.strerror}. "
                "Set TMPDIR to a folder with room for them."
            ) from error
        return self.unpacked / name

    def _find_damaged(self, paths: list[Path | None]) -> None:
        files = list(dict.fromkeys(filter(None, paths)))
        damaged = {files[at]: message for at, message in find_damaged(files).items()} if files else {}
        self._problems |= {row: damaged[path] for row, path in enumerate(paths) if path in damaged}

    def _report_problems(self, paths: list[Path | None], options: Options) -> None:
        problems, table = dict(sorted(self._problems.items())), self._source.path
        if not any(path for row, path in enumerate(paths) if row not in problems):
            raise ValueError(
                f"The column {self._name!r} of '{table}' leads to no photo. {next(iter(problems.values()), '')} It "
                f"needs their bytes, or paths that are absolute or start from '{self.places.home.absolute()}'."
            )
        if problems and not options.skip_damaged:
            raise FileNotFoundError(
                f"{len(problems):,} of the {len(paths):,} photos in the column {self._name!r} of '{table}' are "
                f"missing. {first_few(problems)} Add --skip-damaged to go on without these rows."
            )
        if problems:
            warnings.warn(
                f"Skipped {len(problems):,} of the {len(paths):,} rows of '{table}', which later row numbers do not "
                f"count. {first_few(problems)}",
                stacklevel=2,
            )
