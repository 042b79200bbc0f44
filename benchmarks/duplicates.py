"""Near-duplicates: the speed of the search beside FAISS and semhash, and what the command drops of real questions."""

import re
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.decomposition import PCA
from sklearn.metrics import pairwise_distances_argmin_min
from sklearn.preprocessing import normalize

from benchmarks import datasets
from benchmarks.measure import header, in_new_process, row, run_chosen, timed, timed_with_memory
from fairselect import FairCoverSelector
from fairselect.__main__ import main
from fairselect.objectives import RadiusCover, SetCover
from fairselect.text import TextEmbedder

RADIUS, N_COLUMNS, CHUNK_ROWS = 0.05, 128, 100_000
IMAGE_RADIUS = 0.04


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
    return deduplicator(RADIUS).fit(X)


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


def deduplicator(radius=IMAGE_RADIUS, **parameters):
    return FairCoverSelector(RadiusCover(radius, "cosine"), coverage=1.0, **parameters)


def one_pass(X):
    """The usual rule: keep a row unless a kept row is within the radius."""
    is_near, kept = normalize(X) @ normalize(X).T >= 1 - IMAGE_RADIUS, []
    for position in range(len(X)):
        if not is_near[position, kept].any():
            kept.append(position)
    return kept


def beside_one_pass():
    X = datasets.fashion_pixels("t10k")[0][:6000]
    certified = deduplicator(certify=True).fit(X)
    selector, seconds = timed(deduplicator().fit, X)
    header("One pass", "Greedy", "Default", "bound_", "Seconds")
    greedy = deduplicator(refine=0).fit(X)
    row(len(one_pass(X)), len(greedy.indices_), len(selector.indices_), f"{certified.bound_:.0f}", f"{seconds:.1f}")


def embeddings():
    """All 70,000 images and 30,000 noisy copies, on 256 principal components."""
    rng = np.random.default_rng(0)
    pixels = np.vstack([datasets.fashion_pixels(split)[0] for split in ("train", "t10k")])
    X = PCA(256, random_state=0).fit(pixels[::10]).transform(pixels)
    copies = X[rng.integers(len(X), size=30_000)] + rng.normal(0, 0.05, (30_000, 256))
    return normalize(rng.permutation(np.vstack([X, copies]))).astype(np.float32)


def by_semhash(X):
    from semhash import SemHash

    index = SemHash.from_embeddings(X, [str(position) for position in range(len(X))], model=None)
    return np.array([int(record) for record in index.self_deduplicate(threshold=1 - IMAGE_RADIUS).selected])


def by_fairselect(X):
    return deduplicator().fit(X).indices_


def _deduplicate(method, X):
    method(X[:4000])  # loads the compiled code
    kept, seconds, gib = timed_with_memory(lambda: method(X))
    dropped = np.delete(X, kept, axis=0)
    distances = pairwise_distances_argmin_min(dropped, X[kept])[1] ** 2 / 2
    return len(kept), int((distances > IMAGE_RADIUS + 1e-6).sum()), seconds, gib


def beside_semhash():
    header("Tool", "Rows kept", "Dropped with no kept row in reach", "Seconds", "GiB")
    X = embeddings()
    for name, method in (("fairselect", by_fairselect), ("semhash", by_semhash)):
        n_kept, n_lost, seconds, gib = in_new_process(_deduplicate, method, X)
        row(name, f"{n_kept:,}", f"{n_lost:,}", f"{seconds:.0f}", f"{gib:.2f}")


def _crowded(radius, X):
    deduplicator(radius).fit(X[:4000])
    selector, seconds, gib = timed_with_memory(lambda: deduplicator(radius).fit(X))
    linked = np.mean(X[:1000] @ X[1000:2000].T >= 1 - radius)
    return f"{linked:.0%}", len(selector.indices_), f"{seconds:.0f}", f"{gib:.2f}"


def crowded_radius():
    header("Radius", "Pairs linked", "Rows kept", "Seconds", "GiB")
    X = embeddings()
    for radius in (0.5, 1.8):
        row(radius, *in_new_process(_crowded, radius, X))


def _with_slip(text, rng):
    """Two neighbouring letters of its longest word change places."""
    word = max(re.findall("[a-z]+", text), key=len, default="")
    if len(word) < 4:
        return text
    at = rng.integers(1, len(word) - 1)
    return text.replace(word, word[:at] + word[at + 1] + word[at] + word[at + 2 :], 1)


def _dropped_by_command(texts, folder):
    """Each dropped row and its keeper, counted from 0."""
    pd.DataFrame({"text": texts}).to_csv(folder / "in.csv", index=False)
    paths = {"--output": "out.csv", "--dropped": "dropped.csv", "--cache": "cache"}
    options = [f"{flag}={folder / name}" for flag, name in paths.items()]
    main([str(folder / "in.csv"), "--text", "text", "--dedupe", "--quiet", *options])
    return pd.read_csv(folder / "dropped.csv")[["dropped", "keeper"]].to_numpy().T - 1


def _dropped_by_vectors(texts, folder):
    keepers = deduplicator(0.1).fit(TextEmbedder(cache=folder / "cache").transform(texts)).representative_
    dropped = np.flatnonzero(keepers != np.arange(len(texts)))
    return dropped, keepers[dropped]


def questions():
    """Banking77's test questions as they are, and then 300 of them beside one changed copy each."""
    frame, rng = datasets.banking77("test"), np.random.default_rng(0)
    texts, topics = frame.text.str.strip().tolist(), frame.category.to_numpy()
    some = [texts[at] for at in rng.choice(len(texts), 300, replace=False)]
    negatable = [text for text in texts if " is " in text and not re.search("not|n't", text)][:300]
    changes = {
        "Capitals, no punctuation": (some, lambda text: text.upper().rstrip("?.!")),
        "A sign-off": (some, lambda text: f"{text.rstrip('?.!')}. Thank you!"),
        "Two letters exchanged": (some, lambda text: _with_slip(text, rng)),
        'With "is not" for "is"': (negatable, lambda text: text.replace(" is ", " is not ", 1)),
    }
    methods = _dropped_by_vectors, _dropped_by_command
    header("Dropped", "Of", "By the vectors alone, at 0.1", "By --dedupe")
    with tempfile.TemporaryDirectory() as folder:
        found = [method(texts, Path(folder)) for method in methods]
        row("The questions", len(texts), *(len(dropped) for dropped, _ in found))
        row("For one of another topic", "", *((topics[dropped] != topics[keepers]).sum() for dropped, keepers in found))
        for name, (own, change) in changes.items():
            both, n_joined = own + list(map(change, own)), []
            for method in methods:
                keepers = np.arange(len(both))
                dropped, theirs = method(both, Path(folder))
                keepers[dropped] = theirs
                n_joined.append((keepers[: len(own)] == keepers[len(own) :]).sum())
            row(name, len(own), *n_joined)


if __name__ == "__main__":
    run_chosen(__doc__, questions, beside_one_pass, beside_semhash, crowded_radius, beside_faiss, million, ten_million)
