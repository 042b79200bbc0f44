"""Near-duplicates: the speed of the search beside FAISS, and what the command drops of real questions."""

import tempfile
from pathlib import Path

import numpy as np
from scipy import sparse
from sklearn.preprocessing import normalize

from benchmarks.measure import header, in_new_process, row, run_chosen, timed, timed_with_memory
from fairselect import FairCoverSelector
from fairselect.objectives import RadiusCover

RADIUS, N_COLUMNS, CHUNK_ROWS = 0.05, 128, 100_000


def near_copies(X, distance):
    """Fills X with random unit vectors, of which a fifth lie at about this cosine distance from another.

    Returns each row's original.
    """
    rng, n_rows = np.random.default_rng(0), len(X)
    order, originals = rng.permutation(n_rows), np.arange(n_rows)
    copies, others = np.sort(order[: n_rows // 5]), order[n_rows // 5 :]
    originals[copies] = rng.choice(others, len(copies))
    for start in range(0, n_rows, CHUNK_ROWS):
        part = X[start : start + CHUNK_ROWS]
        part[:] = normalize(rng.standard_normal(part.shape, np.float32))
    for rows in np.array_split(copies, 1 + len(copies) // CHUNK_ROWS):
        X[rows] = normalize(X[originals[rows]] + np.sqrt(2 * distance) * X[rows])
    return originals


def fewest_rows(X, originals):
    """The exact search's result. Only rows of one original can be close, so its pairs need no search."""
    from fairselect.objectives import SetCover

    members = sparse.csr_array((np.ones(len(X), bool), (np.arange(len(X)), originals)), (len(X), len(X)))
    pairs = (members @ members.T).tocoo()
    is_within = np.empty(pairs.nnz, bool)
    for start in range(0, pairs.nnz, CHUNK_ROWS):
        part = slice(start, start + CHUNK_ROWS)
        is_within[part] = np.einsum("ij,ij->i", X[pairs.row[part]], X[pairs.col[part]]) >= 1 - RADIUS
    sizes = np.bincount(originals, minlength=len(X))
    covers_all = np.bincount(pairs.row[is_within], minlength=len(X)) == sizes[originals]
    is_settled = np.bincount(originals[covers_all], minlength=len(X)) > 0
    rest = np.flatnonzero(~is_settled[originals])
    if not len(rest):
        return int(is_settled.sum())
    sets = sparse.csr_array((is_within.astype(float), (pairs.row, pairs.col)))[rest][:, rest]
    return int(is_settled.sum()) + len(FairCoverSelector(SetCover(), coverage=1.0).fit(sets).indices_)


def deduplicated(X):
    return FairCoverSelector(RadiusCover(RADIUS, "cosine"), coverage=1.0).fit(X)


def faiss_range_search(X):
    import faiss

    index = faiss.IndexIVFFlat(faiss.IndexFlatIP(N_COLUMNS), N_COLUMNS, int(len(X) ** 0.5), faiss.METRIC_INNER_PRODUCT)
    index.train(X)
    index.add(X)
    index.nprobe = 4
    return index.range_search(X, 1 - RADIUS)


def warm_up():
    X = np.empty((101_000, N_COLUMNS), np.float32)
    near_copies(X, 0.04)
    deduplicated(X)


def beside_faiss():
    warm_up()
    header("Distance of the copies", "Rows kept", "Above the exact search", "Seconds", "FAISS's seconds", "Ratio")
    for distance in (0.01, 0.045):
        X = np.empty((300_000, N_COLUMNS), np.float32)
        fewest = fewest_rows(X, near_copies(X, distance))
        selector, seconds = timed(deduplicated, X)
        theirs, n_kept = timed(faiss_range_search, X)[1], len(selector.indices_)
        excess = f"{n_kept / fewest - 1:.3%}"
        row(distance, f"{n_kept:,}", excess, f"{seconds:.1f}", f"{theirs:.1f}", f"{seconds / theirs:.2f}")


def _from_file(path):
    warm_up()
    selector, seconds, gib = timed_with_memory(lambda: deduplicated(np.load(path, mmap_mode="r")))
    return len(selector.indices_), seconds, gib


def _from_memory_maps(*sizes):
    header("Rows", "Rows kept", "Above the exact search", "Seconds", "GiB beyond the mapped file")
    for n_rows in sizes:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "vectors.npy")
            X = np.lib.format.open_memmap(path, "w+", np.float32, (n_rows, N_COLUMNS))
            fewest = fewest_rows(X, near_copies(X, 0.01))
            X.flush()
            n_kept, seconds, gib = in_new_process(_from_file, path)
            beyond = f"{gib - X.nbytes / 2**30:.2f}"
            row(f"{n_rows:,}", f"{n_kept:,}", f"{n_kept / fewest - 1:.3%}", f"{seconds:.0f}", beyond)


def million():
    _from_memory_maps(1_000_000)


def ten_million():
    """It writes a temporary file of 5 GB."""
    _from_memory_maps(1_000_000, 10_000_000)


if __name__ == "__main__":
    run_chosen(__doc__, beside_faiss, million, ten_million)
