"""Compiled bookkeeping for facility location: which selected row serves each client."""

from typing import NamedTuple

import numpy as np

from fairselect._similarity.edges import Edges
from fairselect._utils.arrays import Array
from fairselect._utils.compiling import uncounted, vectorised


class Assignment(NamedTuple):
    """Each client's best and second-best selected row (-1 for none), and its dissimilarity to each."""

    best: Array
    to_best: Array
    second: Array
    to_second: Array
    removal_loss: Array
    """What removing each selected row would lose."""
    stratum_of: Array
    members: Array
    """Stratum s has the selected rows ``members[member_start[s]:member_stop[s]]``."""
    member_start: Array
    member_stop: Array
    slot: Array
    """Each row's place in ``members``, or -1."""


def no_assignment(edges: Edges, stratum_of: Array) -> Assignment:
    n_rows, nobody = len(stratum_of), np.full(len(edges.unserved), -1, np.int32)
    sizes = np.bincount(stratum_of)
    return Assignment(
        best=nobody,
        to_best=edges.unserved.copy(),
        second=nobody.copy(),
        to_second=edges.unserved.copy(),
        removal_loss=np.zeros(n_rows),
        stratum_of=stratum_of,
        members=np.empty(n_rows, np.int32),
        member_start=np.cumsum(sizes) - sizes,
        member_stop=np.cumsum(sizes) - sizes,
        slot=np.full(n_rows, -1, np.int32),
    )


@uncounted
def _share_a_block(first: Array, rows: Array) -> bool:
    return 0 <= first[rows[0]] == first[rows[1]] == first[rows[2]] == first[rows[3]]


@uncounted
def any_closer(dissimilarities: Array, to_second: Array, at: int) -> bool:
    """Whether any of 16 entries matters. Few do, and this test needs no branch for each."""
    count = 0
    for i in range(16):
        count += dissimilarities[np.uint64(at + i)] < to_second[np.uint64(at + i)]
    return count > 0


@vectorised
def gains(
    start: Array,
    stop: Array,
    first: Array,
    client: Array,
    dissimilarity: Array,
    weight: Array,
    to_best: Array,
    rows: Array,
    out: Array,
) -> None:
    done = 0
    for index, row in enumerate(rows):
        if index < done:
            continue
        dissimilarities, gain = dissimilarity[start[row] : stop[row]], 0.0
        if index % 4 == 0 and index + 4 <= len(rows) and _share_a_block(first, rows[index:]):
            # Reading four rows at once hides most of the wait for memory.
            current, weights = to_best[first[row] :], weight[first[row] :]
            second, third, fourth = (
                dissimilarity[start[rows[index + 1]] :],
                dissimilarity[start[rows[index + 2]] :],
                dissimilarity[start[rows[index + 3]] :],
            )
            second_gain = third_gain = fourth_gain = 0.0
            for i in range(len(dissimilarities)):
                gain += weights[i] * max(current[i] - dissimilarities[i], 0.0)
                second_gain += weights[i] * max(current[i] - second[i], 0.0)
                third_gain += weights[i] * max(current[i] - third[i], 0.0)
                fourth_gain += weights[i] * max(current[i] - fourth[i], 0.0)
            out[index + 1], out[index + 2], out[index + 3], done = second_gain, third_gain, fourth_gain, index + 4
        elif first[row] >= 0:
            current, weights = to_best[first[row] :], weight[first[row] :]
            for i in range(len(dissimilarities)):
                gain += weights[i] * max(current[i] - dissimilarities[i], 0.0)
        else:
            clients = client[start[row] : stop[row]]
            for i in range(len(dissimilarities)):
                gain += weight[np.uint32(clients[i])] * max(to_best[np.uint32(clients[i])] - dissimilarities[i], 0.0)
        out[index] = gain


@uncounted
def add(edges: Edges, assignment: Assignment, row: int) -> float:
    """Select a row and return its gain."""
    best, to_best, second, to_second, removal_loss, stratum_of, members, _, member_stop, slot = assignment
    start, first, gain = edges.start[row], edges.first[row], 0.0
    slot[row], removal_loss[row] = member_stop[stratum_of[row]], 0.0
    members[slot[row]] = row
    member_stop[stratum_of[row]] += 1
    dissimilarities, dense_seconds = edges.dissimilarity[start : edges.stop[row]], to_second[max(first, 0) :]
    for block in range(0, len(dissimilarities), 16):
        if first >= 0 and block + 16 <= len(dissimilarities) and not any_closer(dissimilarities, dense_seconds, block):
            continue
        for edge in range(block, min(block + 16, len(dissimilarities))):
            i, dissimilarity = first + edge if first >= 0 else edges.client[start + edge], dissimilarities[edge]
            if dissimilarity >= to_second[i]:
                continue
            if best[i] >= 0:
                removal_loss[best[i]] -= edges.weight[i] * (to_second[i] - to_best[i])
            if dissimilarity < to_best[i]:
                gain += edges.weight[i] * (to_best[i] - dissimilarity)
                second[i], to_second[i] = best[i], to_best[i]
                best[i], to_best[i] = row, dissimilarity
            else:
                second[i], to_second[i] = row, dissimilarity
            removal_loss[best[i]] += edges.weight[i] * (to_second[i] - to_best[i])
    return gain


@uncounted
def remove(edges: Edges, assignment: Assignment, row: int) -> float:
    """Unselect a row and return its loss."""
    best, to_best, second, to_second, removal_loss, stratum_of, members, member_start, member_stop, slot = assignment
    start, stop, first, lost = edges.start[row], edges.stop[row], edges.first[row], 0.0
    stratum = stratum_of[row]
    member_stop[stratum] -= 1
    last = members[member_stop[stratum]]
    members[slot[row]], slot[last] = last, slot[row]
    slot[row] = -1
    dense_others = members[member_start[stratum] : member_stop[stratum] if first >= 0 else 0]
    for edge in range(start, stop):
        i = first + edge - start if first >= 0 else edges.client[edge]
        if best[i] == row:
            lost += edges.weight[i] * (to_second[i] - to_best[i])
            best[i], to_best[i] = second[i], to_second[i]
        elif second[i] == row:
            removal_loss[best[i]] -= edges.weight[i] * (to_second[i] - to_best[i])
        else:
            continue
        second[i], to_second[i] = -1, edges.unserved[i]
        for other in dense_others:
            dissimilarity = edges.dissimilarity[edges.start[other] + i - first]
            if dissimilarity < to_second[i] and other != best[i]:
                second[i], to_second[i] = other, dissimilarity
        for listed in range(edges.server_start[i], edges.server_start[i + 1]):
            other, dissimilarity = edges.server[listed], edges.server_dissimilarity[listed]
            if slot[other] >= 0 and dissimilarity < to_second[i] and other != best[i]:
                second[i], to_second[i] = other, dissimilarity
        if best[i] >= 0:
            removal_loss[best[i]] += edges.weight[i] * (to_second[i] - to_best[i])
    return lost
