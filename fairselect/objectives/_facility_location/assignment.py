"""Compiled bookkeeping for facility location: which selected row serves each client."""

from typing import NamedTuple

import numpy as np

from fairselect._similarity.edges import Edges
from fairselect._utils.arrays import Array
from fairselect._utils.compiling import compiled, uncounted, vectorised


class Assignment(NamedTuple):
    """Each client's best and second-best selected row (-1 for none), and its loss with each."""

    best: Array
    best_loss: Array
    second: Array
    second_loss: Array
    selected: Array
    removal_loss: Array
    """What removing each selected row would lose."""


def no_assignment(edges: Edges) -> Assignment:
    n_rows, nobody = len(edges.start), np.full(len(edges.unserved), -1, np.int32)
    return Assignment(
        nobody,
        edges.unserved.copy(),
        nobody.copy(),
        edges.unserved.copy(),
        np.zeros(n_rows, bool),
        np.zeros(n_rows),
    )


@uncounted
def _share_a_block(first: Array, rows: Array) -> bool:
    return 0 <= first[rows[0]] == first[rows[1]] == first[rows[2]] == first[rows[3]]


@uncounted
def any_closer(losses: Array, second_losses: Array, at: int) -> bool:
    """Whether any of 16 entries matters. Few do, and this test needs no branch for each."""
    count = 0
    for i in range(16):
        count += losses[np.uint64(at + i)] < second_losses[np.uint64(at + i)]
    return count > 0


@vectorised
def gains(
    start: Array,
    stop: Array,
    first: Array,
    client: Array,
    loss: Array,
    weight: Array,
    best_loss: Array,
    rows: Array,
    out: Array,
) -> None:
    done = 0
    for index, row in enumerate(rows):
        if index < done:
            continue
        losses, gain = loss[start[row] : stop[row]], 0.0
        if index % 4 == 0 and index + 4 <= len(rows) and _share_a_block(first, rows[index:]):
            # Reading four rows at once hides most of the wait for memory.
            current, weights = best_loss[first[row] :], weight[first[row] :]
            second, third, fourth = (
                loss[start[rows[index + 1]] :],
                loss[start[rows[index + 2]] :],
                loss[start[rows[index + 3]] :],
            )
            second_gain = third_gain = fourth_gain = 0.0
            for i in range(len(losses)):
                gain += weights[i] * max(current[i] - losses[i], 0.0)
                second_gain += weights[i] * max(current[i] - second[i], 0.0)
                third_gain += weights[i] * max(current[i] - third[i], 0.0)
                fourth_gain += weights[i] * max(current[i] - fourth[i], 0.0)
            out[index + 1], out[index + 2], out[index + 3], done = second_gain, third_gain, fourth_gain, index + 4
        elif first[row] >= 0:
            current, weights = best_loss[first[row] :], weight[first[row] :]
            for i in range(len(losses)):
                gain += weights[i] * max(current[i] - losses[i], 0.0)
        else:
            clients = client[start[row] : stop[row]]
            for i in range(len(losses)):
                gain += weight[np.uint32(clients[i])] * max(best_loss[np.uint32(clients[i])] - losses[i], 0.0)
        out[index] = gain


@uncounted
def add(edges: Edges, assignment: Assignment, row: int) -> float:
    """Select a row and return its gain."""
    best, best_loss, second, second_loss, selected, removal_loss = assignment
    start, first, gain = edges.start[row], edges.first[row], 0.0
    selected[row], removal_loss[row] = True, 0.0
    losses, dense_seconds = edges.loss[start : edges.stop[row]], second_loss[max(first, 0) :]
    for block in range(0, len(losses), 16):
        if first >= 0 and block + 16 <= len(losses) and not any_closer(losses, dense_seconds, block):
            continue
        for edge in range(block, min(block + 16, len(losses))):
            i, loss = first + edge if first >= 0 else edges.client[start + edge], losses[edge]
            if loss >= second_loss[i]:
                continue
            if best[i] >= 0:
                removal_loss[best[i]] -= edges.weight[i] * (second_loss[i] - best_loss[i])
            if loss < best_loss[i]:
                gain += edges.weight[i] * (best_loss[i] - loss)
                second[i], second_loss[i] = best[i], best_loss[i]
                best[i], best_loss[i] = row, loss
            else:
                second[i], second_loss[i] = row, loss
            removal_loss[best[i]] += edges.weight[i] * (second_loss[i] - best_loss[i])
    return gain


@compiled
def remove(edges: Edges, assignment: Assignment, row: int) -> float:
    """Unselect a row and return its loss."""
    best, best_loss, second, second_loss, selected, removal_loss = assignment
    start, stop, first, lost = edges.start[row], edges.stop[row], edges.first[row], 0.0
    selected[row] = False
    others, n_others = np.empty(stop - start if first >= 0 else 0, np.int64), 0
    for other in edges.row_of[max(first, 0) :][: len(others)]:
        others[n_others] = other
        n_others += selected[other]
    for edge in range(start, stop):
        i = first + edge - start if first >= 0 else edges.client[edge]
        if best[i] == row:
            lost += edges.weight[i] * (second_loss[i] - best_loss[i])
            best[i], best_loss[i] = second[i], second_loss[i]
        elif second[i] == row:
            removal_loss[best[i]] -= edges.weight[i] * (second_loss[i] - best_loss[i])
        else:
            continue
        second[i], second_loss[i] = -1, edges.unserved[i]
        for other in others[:n_others]:
            loss = edges.loss[edges.start[other] + i - first]
            if loss < second_loss[i] and other != best[i]:
                second[i], second_loss[i] = other, loss
        for listed in range(edges.server_start[i], edges.server_start[i + 1]):
            other, loss = edges.server[listed], edges.server_loss[listed]
            if selected[other] and loss < second_loss[i] and other != best[i]:
                second[i], second_loss[i] = other, loss
        if best[i] >= 0:
            removal_loss[best[i]] += edges.weight[i] * (second_loss[i] - best_loss[i])
    return lost


@compiled
def serve_from_block(block: Array, weight: Array, best: Array, best_loss: Array) -> Array:
    """Let the block's columns serve its rows, one after the other, and return each column's gain."""
    gains = np.zeros(block.shape[1])
    for i in range(block.shape[0]):
        losses, current = block[i], best_loss[i]
        for column in range(len(losses)):
            if losses[column] < current:
                gains[column] += weight[i] * (current - losses[column])
                current, best[i] = losses[column], column
        best_loss[i] = current
    return gains


@compiled
def serve_along_edges(edges: Edges, rows: Array, best: Array, best_loss: Array) -> Array:
    """The same for rows that serve along their edges; extra clients, which have no entry, are left out."""
    gains = np.zeros(len(rows))
    for index, row in enumerate(rows):
        start, first = edges.start[row], edges.first[row]
        for edge in range(start, edges.stop[row]):
            i = first + edge - start if first >= 0 else edges.client[edge]
            if i < len(best) and edges.loss[edge] < best_loss[i]:
                gains[index] += edges.weight[i] * (best_loss[i] - edges.loss[edge])
                best[i], best_loss[i] = row, edges.loss[edge]
    return gains
