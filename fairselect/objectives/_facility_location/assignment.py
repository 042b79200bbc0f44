"""Compiled bookkeeping for facility location: which selected row serves each client."""

from typing import NamedTuple

import numpy as np

from fairselect._similarity.edges import Edges
from fairselect._utils.arrays import Array
from fairselect._utils.compiling import inlined, uncounted, vectorised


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


@inlined
def any_closer(dissimilarities: Array, to_second: Array, at: int) -> bool:
    """Whether any of 16 entries matters. Few do, and this test needs no branch for each."""
    count = 0
    for i in range(16):
        count += dissimilarities[np.uint64(at + i)] < to_second[np.uint64(at + i)]
    return count > 0


@vectorised
def gains(
    start: Array, stop: Array, first: Array, client: Array, dissimilarity: Array, weight: Array, to_best: Array,
    rows: Array, out: Array,
) -> None:  # fmt: skip
    """It takes arrays and not `Edges`, which would make each of its many short calls slower."""
    for index in range(len(rows)):
        row, gain = rows[index], 0.0
        begin, length, offset = np.uint64(start[row]), np.uint64(stop[row] - start[row]), np.uint64(first[row])
        if first[row] >= 0:
            for i in range(length):
                gain += weight[offset + i] * max(to_best[offset + i] - dissimilarity[begin + i], 0.0)
        else:
            for i in range(length):
                served = np.uint32(client[begin + i])
                gain += weight[served] * max(to_best[served] - dissimilarity[begin + i], 0.0)
        out[index] = gain


@vectorised
def gains_by_four(
    start: Array, stop: Array, first: Array, client: Array, dissimilarity: Array, weight: Array, to_best: Array,
    rows: Array, out: Array,
) -> None:  # fmt: skip
    """The same for long dense rows, where reading four at once hides most of the wait for memory."""
    for index in range(0, len(rows), 4):
        four = rows[index : index + 4]
        if len(four) < 4 or not 0 <= first[four[0]] == first[four[1]] == first[four[2]] == first[four[3]]:
            gains(start, stop, first, client, dissimilarity, weight, to_best, four, out[index:])
            continue
        current, weights = to_best[first[four[0]] :], weight[first[four[0]] :]
        a, b = dissimilarity[start[four[0]] : stop[four[0]]], dissimilarity[start[four[1]] :]
        c, d = dissimilarity[start[four[2]] :], dissimilarity[start[four[3]] :]
        gain_a = gain_b = gain_c = gain_d = 0.0
        for i in range(len(a)):
            gain_a += weights[i] * max(current[i] - a[i], 0.0)
            gain_b += weights[i] * max(current[i] - b[i], 0.0)
            gain_c += weights[i] * max(current[i] - c[i], 0.0)
            gain_d += weights[i] * max(current[i] - d[i], 0.0)
        out[index], out[index + 1], out[index + 2], out[index + 3] = gain_a, gain_b, gain_c, gain_d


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
