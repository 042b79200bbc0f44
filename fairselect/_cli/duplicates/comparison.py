"""How the rows of one table are compared: which columns must be equal, and which may differ a little."""

import re
from typing import Any, NamedTuple

import numpy as np

from fairselect._cli.duplicates.digests import combined, digest_cells, digest_unparsed
from fairselect._cli.duplicates.likeness import Likeness, NumberLikeness, TextLikeness, VectorLikeness
from fairselect._cli.files.table_file import Table
from fairselect._cli.loading import count_rows
from fairselect._cli.table_job import TableJob
from fairselect._tables.encodings import Numbers, Vectors
from fairselect._tables.names import hint_of
from fairselect._tables.text.encodings import Sentences, Words
from fairselect._tables.text.sameness import TextJudge
from fairselect._utils.arrays import Array

_FEWEST_DIRECTIONS = 3
"""A shorter list of numbers is a place or a range, whose length matters."""
_NUMBER_OR_HASH = re.compile(r"\d+|[\da-fA-F-]{16,}")
_EQUAL = "must be equal"


class Signatures(NamedTuple):
    """All that the search needs of some rows."""

    keys: Array
    """Equal for rows that may be copies."""
    shared_keys: Array
    """The same, by the columns that ``--existing`` has too."""
    contents: Array
    """Rows with equal keys and contents are copies."""
    is_blank: Array
    vectors: list[Array]
    """For each likeness, in units of its reach."""
    texts: dict[str, list[bytes]]


class Comparison:
    def __init__(self, job: TableJob) -> None:
        radius, encodings = job.options.radius, job.encoder._in_order()
        roles = job.encoder._roles()
        self._styles = job.styles
        self.quantities = {
            name: style
            for name, style in job.quantity_styles.items()
            if name in roles and roles[name].kind in ("numbers", "dates")
        }
        self.likenesses: list[Likeness] = []
        self.row_ids = [name for name, role in roles.items() if role.kind == "identifier" and _is_row_id(job, name)]
        self.needed = list(encodings)
        """The columns that ``--existing`` must have."""
        self.constants = [name for name, role in roles.items() if role.kind in ("constant", "empty")]

        vectors = [name for name, encoding in encodings.items() if _has_direction(encoding, job.table[name], radius)]
        texts = [name for name, encoding in encodings.items() if isinstance(encoding, Sentences | Words)]
        # One number cannot suit both a cosine and a standard deviation.
        number_radius = None if texts or vectors else radius
        numbers = {
            name: encoding
            for name, encoding in encodings.items()
            if isinstance(encoding, Numbers)
            and (number_radius is not None or (roles[name].kind == "numbers" and _has_fractions(encoding, job, name)))
        }
        apart = {*self.row_ids, *texts, *vectors, *numbers}
        self.equal = list(dict.fromkeys([*(name for name in roles if name not in apart), *job.roles.groups]))
        self.absent: set[str] = set()
        """Those of them that ``--existing`` lacks."""
        self._first_row = {name: job.table[name].take(np.arange(1)) for name in self.constants}

        for name in texts:
            self.likenesses.append(TextLikeness(name, TextJudge(encodings[name], job.table[name].labelled(), radius)))
        n_pairs = self._pairs_equal_in_all_else(job.table, job.n_rows)
        for name in vectors:
            self.likenesses.append(VectorLikeness(name, encodings[name], job.table, n_pairs, radius))
        if numbers:
            self.likenesses.append(NumberLikeness(numbers, job.table, n_pairs, number_radius))
        self.notes = {name: _EQUAL for name in self.equal if name not in self.constants}
        for likeness in self.likenesses:
            self.notes |= dict.fromkeys(likeness.names, likeness.description())
        self.vector_names = [name for name, role in roles.items() if role.kind == "vectors"]
        self.names = list(dict.fromkeys([*self.equal, *self.notes]))
        self.has_default_number_radius = bool(self.quantities) and radius is None and not (texts or vectors)

    def of_piece(self, piece: Any) -> Signatures:
        """For a worker, which reads its own rows."""
        return self.of_input(self._styles.applied(piece.read(self.names)))

    def of_input(self, table: Table) -> Signatures:
        signatures, n_rows = self._signatures(table), count_rows(table)
        digests = [self._digest(table, name) for name in self.equal if name in self.absent]
        digests += [digest_unparsed(table[name], style) for name, style in self.quantities.items()]
        return signatures._replace(keys=combined([signatures.keys, *digests], n_rows))

    def of_existing(self, table: Table) -> Signatures:
        """A column such as ``split``, or a label that was filled in since, says nothing about which row it is."""
        firsts = np.zeros(count_rows(table), np.int64)
        return self._signatures(table | {name: column.take(firsts) for name, column in self._first_row.items()})

    def _signatures(self, table: Table) -> Signatures:
        n_rows = count_rows(table)
        readings = [likeness.read(table) for likeness in self.likenesses]
        digests = [self._digest(table, name) for name in self.equal if name not in self.absent]
        keys = combined([*digests, *(reading.keys for reading in readings)], n_rows)
        vectors, texts = [], {}
        is_blank = np.full(n_rows, bool(readings) and not set(self.needed) & set(self.equal))
        for likeness, reading in zip(self.likenesses, readings, strict=True):
            vectors.append(reading.vectors / likeness.reach)
            is_blank &= reading.is_blank
            if reading.texts is not None:
                texts[likeness.names[0]] = [text.encode(errors="surrogatepass") for text in reading.texts]
        contents = combined((reading.contents for reading in readings), n_rows)
        return Signatures(keys, keys, contents, is_blank, vectors, texts)

    def _digest(self, table: Table, name: str) -> Array:
        return digest_cells(table[name], self.quantities.get(name))

    def _pairs_equal_in_all_else(self, sample: Table, n_rows: int) -> float:
        n_sampled = count_rows(sample)
        keys = combined((self._digest(sample, name) for name in self.equal), n_sampled)
        sizes = np.unique(keys, return_counts=True)[1].astype(float)
        return (1 + (sizes * (sizes - 1)).sum() / 2) * (n_rows / n_sampled) ** 2


def _is_row_id(job: TableJob, name: str) -> bool:
    """A counter, or a column called ``id`` or the like, differs between copies. A name or an address does not."""
    if name in job.quantity_styles:
        return True
    labels = job.table[name].labelled().labels
    if all(map(_NUMBER_OR_HASH.fullmatch, filter(None, labels))):
        return True
    return hint_of(name) in ("code", "serial") and any(letter.isdigit() for label in labels for letter in label)


def _has_fractions(encoding: Numbers, job: TableJob, name: str) -> bool:
    return bool(np.nansum(encoding.parse(job.table[name]).values % 1))


def _has_direction(encoding: Any, column: Any, radius: float | None) -> bool:
    """Unless a radius is given, lists of whole numbers, such as tokens or boxes, must be equal."""
    if not isinstance(encoding, Vectors):
        return False
    if radius is not None:
        return True
    values = encoding.parse(column).values
    return values.shape[1] >= _FEWEST_DIRECTIONS and bool(np.nansum(values % 1))
