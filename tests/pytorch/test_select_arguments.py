"""The selectors' fit arguments, TrainingSelector and spawned workers, through the PyTorch helpers."""

import numpy as np
import pytest
import torch
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.datasets import load_digits
from torch.utils.data import DataLoader, Subset, TensorDataset

from fairselect import FairCoverSelector, TrainingSelector
from fairselect.objectives import FacilityLocation
from fairselect.pytorch import select_sampler, select_subset

PIXELS, DIGITS = load_digits(return_X_y=True)
PIXELS = np.float32(PIXELS / 16)
EVERYTHING = TensorDataset(torch.tensor(PIXELS), torch.tensor(DIGITS))
DATASET, X, Y = Subset(EVERYTHING, range(400)), PIXELS[:400], DIGITS[:400]
SELECTOR = FairCoverSelector(n_samples=20, refine=0)


class Centred(TransformerMixin, BaseEstimator):
    def fit(self, dataset, y=None):
        self.mean_ = np.mean([item[0].numpy() for item in dataset], axis=0)
        return self

    def transform(self, dataset):
        return np.array([item[0].numpy() for item in dataset]) - self.mean_


@pytest.mark.parametrize("name", ["query", "existing"])
def test_other_rows_may_be_a_dataset_and_are_read_the_same_way(name):
    sevens = np.flatnonzero(DIGITS == 7)[-60:]
    other = Subset(EVERYTHING, sevens.tolist())
    expected = clone(SELECTOR).fit(X, Y, **{name: PIXELS[sevens]}).indices_.tolist()
    assert expected != clone(SELECTOR).fit(X, Y).indices_.tolist()
    assert select_subset(DATASET, SELECTOR, **{name: other}).indices == expected
    assert select_subset(DATASET, SELECTOR, **{name: torch.tensor(PIXELS[sevens])}).indices == expected

    centre = Centred().fit(DATASET)
    expected = clone(SELECTOR).fit(centre.transform(DATASET), Y, **{name: centre.transform(other)}).indices_.tolist()
    assert select_sampler(DATASET, SELECTOR, features=Centred(), **{name: other}).indices == expected
    with pytest.raises(TypeError, match=f"{name} is a dataset"):
        select_subset(DATASET, SELECTOR, features=X, **{name: other})


def test_arguments_with_an_entry_for_each_item():
    arguments = {"sample_weight": torch.linspace(0.1, 3, 400), "candidates": np.arange(0, 400, 3)}
    expected = clone(SELECTOR).fit(X, Y, **arguments).indices_.tolist()
    assert select_subset(DATASET, SELECTOR, **arguments).indices == expected
    with pytest.raises(ValueError, match="sample_weight has 3 rows, but the dataset has 400"):
        select_subset(DATASET, SELECTOR, sample_weight=[1, 2, 3])


def test_training_selector():
    selector, rows = TrainingSelector(n_samples=0.1), np.flatnonzero(Y < 3)[:90]
    expected = clone(selector).fit(X[rows], Y[rows]).indices_.tolist()
    assert select_subset(Subset(DATASET, rows.tolist()), selector).indices == expected


def test_a_bad_training_request_fails_before_the_features_are_read():
    class Unreachable(Centred):
        def fit(self, dataset, y=None):
            pytest.fail("The dataset was embedded.")

    with pytest.raises(ValueError, match="needs groups"):
        select_subset(DATASET, TrainingSelector(n_samples=40, fairness="worst_group"), features=Unreachable())


def test_a_lambda_kernel_does_not_stop_spawned_workers():
    selector = FairCoverSelector(FacilityLocation(lambda A, B: A @ B.T), n_samples=20, refine=0)
    subset = select_subset(DATASET, selector, with_weights=True)
    [(_, labels, weights)] = DataLoader(subset, batch_size=20, num_workers=1, multiprocessing_context="spawn")
    assert labels.tolist() == Y[subset.indices].tolist() and torch.equal(weights, subset.weights)
    assert subset.selector.indices_.tolist() == subset.indices
