"""A few steps in the trainers that people use. Each must see just the selected items, with their weights."""

import datasets
import lightning
import pytest
import torch
import transformers
from torch.nn.functional import cross_entropy
from torch.utils.data import DataLoader

from fairselect import FairCoverSelector
from fairselect.pytorch import select_sampler, select_subset
from tests.pytorch.test_datasets import Pair, X, Y

SELECTOR = FairCoverSelector(n_samples=8)


class Recorder(lightning.LightningModule):
    def __init__(self):
        super().__init__()
        self.layer, self.points, self.weights = torch.nn.Linear(4, 2), [], []

    def forward(self, x, labels, weight=None):
        self.points += x.tolist()
        losses = cross_entropy(self.layer(x), labels, reduction="none")
        if weight is not None:
            self.weights += weight.tolist()
            losses = losses * weight
        return {"loss": losses.mean()}

    def training_step(self, batch, _):
        return self(batch.point, batch.label, getattr(batch, "weight", None))

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), lr=0.1)

    def assert_saw_twice(self, selection):
        assert sorted(self.points) == sorted(2 * X[selection.indices].tolist())

    def assert_saw_the_weights(self, subset):
        expected = zip(X[subset.indices].tolist(), subset.weights.tolist(), strict=True)
        assert sorted(zip(self.points, self.weights, strict=True)) == sorted(2 * list(expected))


def in_lightning(loader):
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    model = Recorder()
    lightning.Trainer(max_epochs=2, accelerator="cpu", enable_model_summary=False, **quiet).fit(model, loader)
    return model


@pytest.mark.filterwarnings("ignore:.*does not have many workers")
def test_lightning():
    dataset = [Pair(*item) for item in zip(X, Y, strict=True)]
    subset, sampler = select_subset(dataset, SELECTOR, with_weights=True), select_sampler(dataset, SELECTOR)
    in_lightning(DataLoader(subset, batch_size=4, shuffle=True)).assert_saw_the_weights(subset)
    in_lightning(DataLoader(dataset, batch_size=4, sampler=sampler)).assert_saw_twice(sampler)


@pytest.mark.parametrize("with_weights", [False, True])
def test_hugging_faces_trainer(with_weights, tmp_path):
    dataset = datasets.Dataset.from_dict({"x": X.tolist(), "label": Y.tolist(), "unused": ["text"] * 40})
    subset, model = select_subset(dataset, SELECTOR, with_weights=with_weights), Recorder()
    arguments = transformers.TrainingArguments(
        tmp_path, num_train_epochs=2, per_device_train_batch_size=4, use_cpu=True, save_strategy="no", report_to=[]
    )
    transformers.Trainer(model, arguments, train_dataset=subset).train()
    model.assert_saw_twice(subset)
    if with_weights:
        model.assert_saw_the_weights(subset)
