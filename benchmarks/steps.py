"""Whether a subset saves training steps: python -m benchmarks.steps"""

import torch
from torch import nn
from torch.utils.data import DataLoader, RandomSampler, Subset, TensorDataset

from benchmarks.measure import header, row
from benchmarks.training_cases import accuracies, fashion, spreads, stratified
from fairselect import TrainingSelector
from fairselect.pytorch import select_subset

SIZE = 3000
BATCH = 64
STEPS = 1410  # 30 passes over the subset, or 1.5 over all images
SEEDS = range(3)


def trained(dataset, seed):
    """The small CNN of the training benchmark."""
    torch.manual_seed(seed)
    model = nn.Sequential(
        nn.Unflatten(1, (1, 28, 28)),
        *(nn.Conv2d(1, 16, 5, stride=2, padding=2), nn.BatchNorm2d(16), nn.ReLU()),
        *(nn.Conv2d(16, 32, 3, stride=2, padding=1), nn.BatchNorm2d(32), nn.ReLU()),
        *(nn.Flatten(), nn.Dropout(0.3), nn.Linear(32 * 7 * 7, 10)),
    ).to(memory_format=torch.channels_last)
    optimiser = torch.optim.AdamW(model.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.005, total_steps=STEPS)
    for images, labels in DataLoader(dataset, BATCH, sampler=RandomSampler(dataset, num_samples=BATCH * STEPS)):
        loss = nn.functional.cross_entropy(model(images), labels)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
    return model.eval()


def main():
    train, test = fashion()
    everything = TensorDataset(torch.from_numpy(train.X), torch.from_numpy(train.y))
    choices = {
        f"{SIZE:,} at random, stratified": lambda seed: Subset(everything, stratified(train, SIZE, seed).tolist()),
        f"{SIZE:,} by `TrainingSelector`": lambda seed: select_subset(
            everything, TrainingSelector(n_samples=SIZE, random_state=seed)
        ),
        f"All {len(everything):,}, shuffled": lambda seed: everything,
    }
    header("Training images", "Test accuracy")
    for name, choose in choices.items():
        scores = []
        for seed in SEEDS:
            model = trained(choose(seed), seed)
            with torch.inference_mode():
                predicted = torch.cat([model(part).argmax(1) for part in torch.from_numpy(test.X).split(100)])
            scores.append(accuracies(predicted.numpy(), test)[0])
        row(name, *spreads(scores))


if __name__ == "__main__":
    main()
