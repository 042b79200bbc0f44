"""Which rows are held out, so that a score on them tells of new rows: new ids, or later ones."""

from dataclasses import dataclass

import numpy as np

from fairselect._estimators.training.examples import Examples
from fairselect._estimators.training.sampling import apportion, highest
from fairselect._utils.arrays import Array

_MOST_HELD_OUT = 10_000
_LARGEST_PART = 0.5  # of the rows, that one held-out set may take from the candidates


@dataclass(frozen=True)
class Split:
    candidates: Array
    """The rows that a trial may take, ascending."""
    validation: Array
    """The rows that choose among the trials."""
    audit: Array
    """The rows that measure the chosen trial's fairness, and have no other use."""


def split_rows(examples: Examples, fraction: float, needs_audit: bool, rng: np.random.Generator) -> Split:
    rows, audit = np.arange(examples.n_rows), np.empty(0, np.int64)
    size = min(round(fraction * examples.n_rows), _MOST_HELD_OUT)
    if needs_audit:
        rows, audit = _hold_out(examples, rows, size, rng)
        size = min(size, int(_LARGEST_PART * len(rows)))
    return Split(*_hold_out(examples, rows, size, rng), audit)


def _hold_out(examples: Examples, rows: Array, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The rows that remain, and about ``size`` held-out ones. No id is on both sides."""
    if examples.times is None:
        held = _random_ids(examples, rows, size, rng)
        kept = np.setdiff1d(rows, held, assume_unique=True)
    else:
        kept, held = _by_time(examples, rows, size, rng)

    # A model cannot do without a class, so one that would have no candidate is not held out.
    classes, ids = examples.classes.codes, examples.ids
    of_lost_class = rows[~np.isin(classes[rows], classes[kept])]
    kept = np.union1d(kept, of_lost_class)
    held = held[~np.isin(ids[held], ids[of_lost_class])]
    if len(held) > _MOST_HELD_OUT:
        held = held[np.sort(rng.choice(len(held), _MOST_HELD_OUT, replace=False))]
    return kept, held


def _random_ids(examples: Examples, rows: Array, size: int, rng: np.random.Generator) -> Array:
    """The rows of a stratified sample of ids, in the order of their strata."""
    ids = np.unique(examples.ids[rows], return_inverse=True)[1]
    id_sizes = np.bincount(ids)
    # An id belongs to the stratum of its rarest row.
    by_rarity = np.argsort(examples.table().ravel()[examples.strata[rows]], kind="stable")
    strata = examples.strata[rows[by_rarity[np.unique(ids[by_rarity], return_index=True)[1]]]]
    total = max(1, round(size * len(id_sizes) / len(rows)))
    if examples.has_ids and len(strata) - len(np.unique(strata)) < total:  # as where the ids are the groups
        strata = strata % examples.n_classes

    sizes = np.bincount(strata, minlength=examples.n_groups * examples.n_classes).reshape(examples.n_groups, -1)
    most = np.maximum(sizes - 1, 0)
    least = np.zeros_like(sizes)
    least[sizes.argmax(axis=0), np.arange(examples.n_classes)] = 1
    counts = apportion(min(total, most.sum()), sizes.ravel(), most.ravel(), least.ravel())
    is_too_large = id_sizes > _LARGEST_PART * len(rows)
    drawn = highest(rng.random(len(id_sizes)) - is_too_large, strata, counts)
    held = rng.permutation(rows[np.isin(ids, drawn)])
    return held[np.argsort(examples.strata[held], kind="stable")]


def _by_time(examples: Examples, rows: Array, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Earlier rows, and the latest ones of other ids. Rows of one moment stay on one side."""
    assert examples.times is not None
    moments, counts = np.unique(examples.times[rows], return_counts=True)
    if len(moments) < 2:
        return rows, rows[:0]
    n_later = len(rows) - np.cumsum(counts[:-1])
    is_late = examples.times[rows] > moments[np.argmin(abs(n_later - size))]
    early, late = rows[~is_late], rows[is_late]

    # Holding out an id's late rows costs its early ones, so the ids that cost least go first.
    ids = examples.ids
    n_early, n_late = (np.bincount(ids[part], minlength=ids.max() + 1) for part in (early, late))
    offered = rng.permutation(np.flatnonzero(n_late))
    offered = offered[np.argsort(n_early[offered] / n_late[offered], kind="stable")]
    drawn = offered[np.cumsum(n_early[offered]) <= _LARGEST_PART * len(early)]
    held = late[np.isin(ids[late], drawn)]
    return early[~np.isin(ids[early], drawn)], held[np.argsort(examples.strata[held], kind="stable")]


def dealt(examples: Examples, rows: Array, n_parts: int) -> Array:
    """A part for each row, dealt in turn. The rows of one id get the same, if there are others."""
    _, first, ids = np.unique(examples.ids[rows], return_index=True, return_inverse=True)
    if len(first) == 1:
        return np.arange(len(rows)) % n_parts
    return np.argsort(np.argsort(first))[ids] % n_parts
