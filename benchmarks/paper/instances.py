"""The experiments' data. A seed draws whatever the paper leaves to chance: groups, costs, users or row order."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks import datasets
from fairselect.objectives import GraphCut, LogDet, Objective, SetCover

FEATURE_CACHE = "~/.cache/fairselect"
TWITCH_LANGUAGES = ["ENGB", "DE", "FR", "ES", "RU", "PTBR"]


@dataclass(frozen=True, eq=False)
class Instance:
    X: Any
    objective: Objective
    groups: np.ndarray
    """Codes from 0 up. All groups have equal shares."""
    costs: np.ndarray | None = None


def _costs(rng, n_rows):
    return rng.uniform(0.001, 10, n_rows)


_enron, _corel, _twitch = cache(datasets.email_enron), cache(datasets.corel5k), cache(datasets.twitch)


def enron(seed):
    graph = _enron()
    return Instance(graph, GraphCut(kernel="precomputed"), np.random.default_rng(seed).integers(5, size=graph.shape[0]))


def twitch(seed):
    """2,000 random users and the friendships among them. A user covers their friends."""
    graphs, rng = [_twitch(language) for language in TWITCH_LANGUAGES], np.random.default_rng(seed)
    languages = np.repeat(np.arange(len(graphs)), [graph.shape[0] for graph in graphs])
    users = rng.choice(len(languages), 2000, replace=False)
    friends = sparse.csr_array(sparse.block_diag(graphs))[users][:, users]
    return Instance(friends, SetCover(), languages[users], _costs(rng, len(users)))


def corel(seed):
    tags, rng = _corel(), np.random.default_rng(seed)
    return Instance(tags, SetCover(), rng.integers(5, size=tags.shape[0]), _costs(rng, tags.shape[0]))


def synthetic(seed):
    """Group i has 200 + 40 i rows of 25 tags of their own, but 100 rows of each later group hold the same 25.

    The paper gives no size for the first group's sets. They get 26 tags, as its hard example makes them a
    little more tempting than the rest.
    """
    rng, groups = np.random.default_rng(seed), np.repeat(np.arange(5), 200 + 40 * np.arange(5))
    sets = np.arange(len(groups))
    for group in range(1, 5):
        first = np.searchsorted(groups, group)
        sets[first : first + 100] = first
    owners = np.repeat(np.unique(sets), np.where(groups[np.unique(sets)] == 0, 26, 25))
    tags = sparse.csr_array((np.ones(len(owners)), (owners, np.arange(len(owners)))))
    order = rng.permutation(len(groups))
    return Instance(tags[sets[order]], SetCover(), groups[order], _costs(rng, len(groups)))


@cache
def _image_features(n_images):
    images, labels = datasets.fashion_mnist()
    from fairselect.vision import ResNet18Embedder  # Only this experiment needs torch.

    return ResNet18Embedder(cache=FEATURE_CACHE).transform(images[:n_images]), labels[:n_images]


def images(seed, n_images=26_112):
    """Every image gains the same at first, so the row order decides where greedy starts."""
    features, labels = _image_features(n_images)
    order = np.random.default_rng(seed).permutation(n_images)
    return Instance(features[order], LogDet(), labels[order])
