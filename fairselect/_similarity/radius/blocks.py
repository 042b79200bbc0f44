"""The search for pairs as tasks, each on two blocks of rows."""

from typing import NamedTuple

import numpy as np

from fairselect._similarity.radius.metric import Metric
from fairselect._similarity.radius.pairs import Found, PairFinder, Wanted
from fairselect._utils.arrays import Array, Matrix, stack


class Block(NamedTuple):
    X: Matrix
    positions: Array
    wanted: Wanted


class BlockSearch(NamedTuple):
    radius: float
    is_cosine: bool
    n_pairs: float
    """Of all blocks with each other."""
    may_approximate: bool

    def find(self, one: Block, other: Block) -> tuple[Found, Array]:
        """The pairs by position, and their squared distances. The same block twice means the pairs within it."""
        ones = others = np.arange(len(one.positions))
        if not np.array_equal(one.positions, other.positions):
            others = len(ones) + np.arange(len(other.positions))
            one = _joined(one, other)
        elif not (one.wanted.is_server & one.wanted.is_client).any():
            ones, others = np.flatnonzero(one.wanted.is_server), np.flatnonzero(one.wanted.is_client)
        metric = Metric(one.X, self.radius, self.is_cosine)
        found = PairFinder(metric, self.n_pairs, self.may_approximate).find(ones, others, one.wanted)
        distances = metric.between(found.servers, found.clients).astype(np.float32)
        return found._replace(servers=one.positions[found.servers], clients=one.positions[found.clients]), distances


def _joined(one: Block, other: Block) -> Block:
    first, second = one.wanted, other.wanted
    wanted = first._replace(
        is_server=np.append(first.is_server, second.is_server), is_client=np.append(first.is_client, second.is_client)
    )
    if first.keys is not None and second.keys is not None:
        wanted = wanted._replace(keys=np.append(first.keys, second.keys))
    return Block(stack([one.X, other.X]), np.append(one.positions, other.positions), wanted)
