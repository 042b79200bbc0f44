"""ResNet18Embedder against a plain DataLoader loop: python -m benchmarks.embedding [FOLDER]

FOLDER defaults to the flowers data. Every time includes loading the weights.
"""

import argparse
import os
import shutil
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import torch
from huggingface_hub import hf_hub_download
from PIL import Image
from safetensors.torch import load_file
from torch.utils.data import DataLoader
from torchvision import transforms
from torchvision.datasets import ImageFolder
from torchvision.models import resnet18

from benchmarks.datasets import data_path
from fairselect.vision import ResNet18Embedder, list_images


def load_resnet(checkpoint):
    model = resnet18()
    model.load_state_dict(load_file(checkpoint))
    model.fc = torch.nn.Identity()
    return model.eval()


def plain_loop(folder, checkpoint, batch_size, num_workers):
    """What one would write without fairselect."""
    model = load_resnet(checkpoint)
    preprocess = transforms.Compose(
        [
            transforms.Resize(235, transforms.InterpolationMode.BICUBIC),
            transforms.CenterCrop(224),
            transforms.ToTensor(),
            transforms.Normalize([0.485, 0.456, 0.406], [0.229, 0.224, 0.225]),
        ]
    )
    loader = DataLoader(ImageFolder(folder, preprocess), batch_size, num_workers=num_workers)
    with torch.inference_mode():
        return torch.cat([model(images) for images, _ in loader]).numpy()


def sample(folder, target, count, enlarge):
    """Copies of some photos. Enlarged to 12 megapixels, they stand in for a camera's files."""
    (target / "photos").mkdir(parents=True)
    paths = list_images(folder)[0]
    for number, path in enumerate(paths[:: max(1, len(paths) // count)][:count]):
        copy = target / "photos" / f"{number:06}{path.suffix}"
        if enlarge:
            with Image.open(path) as image:
                image.convert("RGB").resize((4000, 3000)).save(copy.with_suffix(".jpg"), quality=92)
        else:
            shutil.copyfile(path, copy)
    return target


def cpu_seconds():
    """Of this process and of the loaders' workers."""
    return sum(os.times()[:4])


def compare(folder, cache, repeats, clock):
    checkpoint = hf_hub_download("timm/resnet18.a1_in1k", "model.safetensors")
    embedder = partial(ResNet18Embedder, device="cpu", verbose=False)
    embedder(cache=cache).transform(folder)
    runs = {
        f"DataLoader, batch {size}, {workers} workers": partial(plain_loop, folder, checkpoint, size, workers)
        for size, workers in [(64, 2), (16, 0), (16, 2)]
    }
    loops = list(runs)
    runs["float32 through torch, as for a module"] = partial(
        embedder(load_resnet(checkpoint), precision="float32").transform, folder
    )
    runs['precision="float32"'] = partial(embedder(precision="float32").transform, folder)
    runs["defaults"] = partial(embedder().transform, folder)
    runs["from the cache"] = partial(embedder(cache=cache).transform, folder)

    runs['precision="float32"']()  # Compiles, on the first run after an install.
    seconds, features = {name: [] for name in runs}, {}
    for _ in range(repeats):  # In turn, so that a slow spell of the machine hits all alike.
        for name, run in runs.items():
            start = clock()
            features[name] = run()
            seconds[name].append(clock() - start)

    reference = features[loops[0]]
    best_loop = min(np.median(seconds[name]) for name in loops)
    print(f"{len(reference)} images, {torch.get_num_threads()} threads, median of {repeats}")
    print("| Method | Images/s | Against the best loop | Lowest cosine to the loop |\n|---|---|---|---|")
    for name, found in features.items():
        median = np.median(seconds[name])
        cosine = torch.cosine_similarity(torch.tensor(found), torch.tensor(reference)).min()
        print(f"| {name} | {len(found) / median:.0f} | {best_loop / median:.2f}x | {cosine:.4f} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--images", type=int, default=96, help="how many of the photos to use")
    parser.add_argument("--large", action="store_true", help="enlarge them to 12 megapixels")
    parser.add_argument("--cpu-time", action="store_true", help="count CPU seconds, as on a busy machine")
    arguments = parser.parse_args()
    folder = arguments.folder or data_path("flowers")
    with tempfile.TemporaryDirectory() as scratch:
        folder = sample(folder, Path(scratch, "sample"), arguments.images, arguments.large)
        compare(
            folder, Path(scratch, "cache"), arguments.repeats, cpu_seconds if arguments.cpu_time else time.perf_counter
        )


if __name__ == "__main__":
    main()
