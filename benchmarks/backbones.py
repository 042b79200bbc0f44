"""ImageEmbedder on the flowers: python -m benchmarks.backbones {quality,speed} [MODEL ...]"""

import argparse
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import timm
import torch
import transformers
from torch.utils.data import DataLoader
from torchvision.datasets import ImageFolder

from benchmarks.datasets import data_path
from benchmarks.embedding import cpu_seconds, sample
from fairselect import FairCoverSelector
from fairselect.vision import ImageEmbedder, ResNet18Embedder, list_images

SIZES = (10, 20, 40)


def quality(models, cache):
    """How many of the photos that were not chosen get a representative of their own class. No selector sees labels."""
    paths, labels = list_images(data_path("flowers"))
    labels = np.array(labels)
    embedders = {"ResNet18Embedder": ResNet18Embedder()} | {name: ImageEmbedder(name) for name in models}
    print("| Model |", " | ".join(f"{size} picks" for size in SIZES), "|")
    for name, embedder in embedders.items():
        features = embedder.set_params(cache=cache).transform(paths)
        parts = []
        for size in SIZES:
            selector = FairCoverSelector(n_samples=size).fit(features)
            parts.append(np.mean((labels[selector.representative_] == labels)[~selector.get_support()]))
        print(f"| {name} |", " | ".join(f"{part:.0%}" for part in parts), "|")


def plain_loop(name, folder):
    """What one would write without fairselect."""
    if name.startswith("timm/"):
        model = timm.create_model(name.removeprefix("timm/"), pretrained=True, num_classes=0).eval()
        transform = timm.data.create_transform(**timm.data.resolve_model_data_config(model))
    else:
        model = transformers.AutoModel.from_pretrained(name).eval()
        processor = transformers.AutoImageProcessor.from_pretrained(name)

        def transform(image):
            return processor(image, return_tensors="pt").pixel_values[0]

    with torch.inference_mode():
        outputs = [model(images) for images, _ in DataLoader(ImageFolder(folder, transform), 16, num_workers=2)]
    return torch.cat([getattr(output, "pooler_output", output).flatten(1) for output in outputs]).numpy()


def speed(models, n_images, repeats, clock):
    print("| Model | Images/s | Plain loop | Lowest cosine to the loop |")
    with tempfile.TemporaryDirectory() as scratch:
        folder = sample(data_path("flowers"), Path(scratch), n_images, enlarge=False)
        for name in models:
            embedder = ImageEmbedder(name, device="cpu", verbose=False).fit()  # Downloads and imports.
            runs = [partial(embedder.transform, folder), partial(plain_loop, name, folder)]
            seconds, features = np.zeros((repeats, 2)), [None, None]
            for repeat, side in np.ndindex(seconds.shape):
                start = clock()
                features[side] = torch.tensor(runs[side]())
                seconds[repeat, side] = clock() - start
            ours, loop = n_images / np.median(seconds, axis=0)
            print(f"| {name} | {ours:.1f} | {loop:.1f} | {torch.cosine_similarity(*features).min():.4f} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["quality", "speed"])
    parser.add_argument("models", nargs="*", default=["facebook/dinov2-small", "timm/resnet50.a1_in1k"])
    parser.add_argument("--cache", help="a folder for the features")
    parser.add_argument("--images", type=int, default=48)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--cpu-time", action="store_true", help="count CPU seconds, as on a busy machine")
    arguments = parser.parse_args()
    if arguments.part == "quality":
        quality(arguments.models, arguments.cache)
    else:
        clock = cpu_seconds if arguments.cpu_time else time.perf_counter
        speed(arguments.models, arguments.images, arguments.repeats, clock)


if __name__ == "__main__":
    main()
