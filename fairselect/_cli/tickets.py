"""The column that lets ``--estimate`` rebuild a draw from its rows alone.

A spreadsheet rounds numbers and rewrites whatever looks like a date, and people sort and delete rows. So each row gets
one word of letters and digits, with a checksum, that holds all that an estimate needs to know of it and of its group.
"""

import base64
import struct
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fairselect._estimators.evaluation.means import Sample
from fairselect._utils.arrays import Array

TICKET_COLUMN, CHANCE_COLUMN = "fairselect_ticket", "fairselect_chance"
_PREFIX = "fsa"
"""Its last letter is the version of the format."""
_NUMBERS = struct.Struct("<IIIQIIIQIfB")
_CHECKSUM_BYTES = 4
_FEATURE_TYPE = np.dtype("<f2")
_LOST_GROUPS = "(deleted groups)"


class Ticket(NamedTuple):
    draw: int
    """A checksum that tells one draw from another."""
    guess: int
    """A checksum of the name of the ``--expected`` column."""
    grouping: int
    """A checksum of the names of the ``--group-by`` columns."""
    n_rows: int
    n_drawn: int
    place: int
    """Among the drawn rows, in the order of their groups."""
    group_count: int
    group_size: int
    seen_size: int
    chance: float
    features: tuple[float, ...]
    label: str
    group: int


def checksum_of(*names: str) -> int:
    return zlib.crc32(_as_bytes("\n".join(sorted(names))))


def write_tickets(sample: Sample, rows: Array, expected: str | None, group_by: Sequence[str]) -> list[str]:
    features = sample.features.astype(_FEATURE_TYPE)
    draw = zlib.crc32(rows.tobytes() + features.tobytes() + sample.chances.tobytes())
    whole = draw, checksum_of(expected or ""), checksum_of(*group_by), sample.group_sizes.sum(), len(rows)
    places = np.argsort(np.argsort(sample.groups, kind="stable"))
    tickets = []
    for at, group in enumerate(sample.groups.tolist()):
        sizes = sample.counts[group], sample.group_sizes[group], sample.seen_sizes[group]
        body = _NUMBERS.pack(*whole, places[at], *sizes, sample.chances[at], features.shape[1])
        body += features[at].tobytes() + _as_bytes(f"{group} {_name_of(sample.labels[group])}")
        packed = body + zlib.crc32(body).to_bytes(_CHECKSUM_BYTES, "little")
        tickets.append(_PREFIX + base64.b32encode(packed).decode().rstrip("=").lower())
    return tickets


def read_ticket(cell: str) -> Ticket | None:
    """None if the cell is no ticket, or a damaged one."""
    text = cell.strip().lstrip("'").lower()
    if not text.startswith(_PREFIX):
        return None
    text = text.removeprefix(_PREFIX)
    try:
        packed = base64.b32decode(text + "=" * (-len(text) % 8), casefold=True)
    except ValueError:
        return None
    body, checksum = packed[:-_CHECKSUM_BYTES], packed[-_CHECKSUM_BYTES:]
    if len(body) < _NUMBERS.size or zlib.crc32(body) != int.from_bytes(checksum, "little"):
        return None
    *numbers, n_features = _NUMBERS.unpack_from(body)
    features = np.frombuffer(body, _FEATURE_TYPE, n_features, _NUMBERS.size)
    group, _, label = body[_NUMBERS.size + features.nbytes :].decode(errors="surrogatepass").partition(" ")
    return Ticket._make([*numbers, tuple(features.tolist()), label, int(group)])


def sample_of(tickets: Sequence[Ticket]) -> Sample:
    """``tickets`` are different ones of one draw. The groups that have none left become one group without rows."""
    _, firsts, groups = np.unique([ticket.group for ticket in tickets], return_index=True, return_inverse=True)
    examples = [tickets[first] for first in firsts]
    labels = [ticket.label for ticket in examples]
    sizes = np.array([(ticket.group_count, ticket.group_size, ticket.seen_size) for ticket in examples])
    if n_lost := tickets[0].n_rows - sizes[:, 1].sum():
        labels.append(_LOST_GROUPS)
        sizes = np.vstack([sizes, [tickets[0].n_drawn - sizes[:, 0].sum(), n_lost, n_lost]])
    chances, features = np.array([ticket.chance for ticket in tickets]), np.array([t.features for t in tickets])
    return Sample(groups, chances, features, sizes[:, 0], sizes[:, 1], sizes[:, 2], labels)


def _name_of(label: object) -> str:
    if not isinstance(label, tuple):
        return str(label)
    # Quotes keep ("a, b", "c") apart from ("a", "b, c").
    return ", ".join(repr(part) if ", " in str(part) else str(part) for part in label)


def _as_bytes(text: str) -> bytes:
    return text.encode(errors="surrogatepass")
