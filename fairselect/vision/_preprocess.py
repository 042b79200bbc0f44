"""Resizing and cropping as each checkpoint was evaluated."""

from dataclasses import dataclass

import numpy as np

from fairselect._images.decode import Image

IMAGENET_MEAN = (0.485, 0.456, 0.406)
IMAGENET_STD = (0.229, 0.224, 0.225)
_LONGEST_ASPECT = 16


@dataclass(frozen=True)
class Recipe:
    """Resize until the centre crop is ``crop_fraction`` of the shorter side, then crop."""

    crop_fraction: float
    resampling: Image.Resampling

    def crop(self, image: Image.Image, side: int) -> np.ndarray:
        shorter = int(side / self.crop_fraction)
        width, height = (int(shorter * length / min(image.size)) for length in image.size)
        left, top = round((width - side) / 2), round((height - side) / 2)
        if max(width, height) <= _LONGEST_ASPECT * shorter:
            resized = image.resize((width, height), self.resampling)
            return np.asarray(resized.crop((left, top, left + side, top + side)))
        # A thin strip would swell to gigabytes. Resizing only the crop differs in rounding alone.
        x, y = image.width / width, image.height / height
        box = (left * x, top * y, min((left + side) * x, image.width), min((top + side) * y, image.height))
        return np.asarray(image.resize((side, side), self.resampling, box))

    def squeeze(self, image: Image.Image, side: int) -> np.ndarray:
        return np.asarray(image.resize((side, side), self.resampling))


# From the config.json of timm/resnet18.a1_in1k, and from ResNet18_Weights.IMAGENET1K_V1.transforms().
RECIPES = {
    "timm": Recipe(0.95, Image.Resampling.BICUBIC),
    "torchvision": Recipe(224 / 256, Image.Resampling.BILINEAR),
}
