"""The default embedder."""

import hashlib
import os
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from fairselect.vision._base import Embedder, Rules, is_count
from fairselect.vision._batches import Backbone, probe_pixels
from fairselect.vision._network import Network, fingerprint, resolve_device
from fairselect.vision._preprocess import RECIPES
from fairselect.vision._weights import DEFAULT_WEIGHTS, is_torchvision, load_model


class ResNet18Embedder(Embedder):
    """Turn images into the 512 features of a pretrained ResNet-18: one row for each image, in order.

    It learns nothing, so ``transform`` works without ``fit``. It never drops a row: an image that cannot
    be read, or has more than ``PIL.Image.MAX_IMAGE_PIXELS`` pixels, raises a ValueError that names it.

    Parameters
    ----------
    weights : str, path or torch.nn.Module, default="timm/resnet18.a1_in1k"
        The default comes from Hugging Face on first use, and ``"torchvision"`` fetches torchvision's
        ImageNet weights. A path is a ResNet-18 state dict saved by safetensors or ``torch.save``. A module
        is copied, and its flattened output gives the features; a torchvision ResNet loses its head first,
        also inside ``DataParallel`` or ``torch.compile``.
    preprocessing : {"auto", "timm", "torchvision"}, default="auto"
        Whose resizing and cropping to use. "auto" is torchvision's for its weights, and otherwise timm's.
    image_size : int, default=224
        The side of the square that the network sees. Time grows with its square.
    whole_frame : bool, default=False
        Squeeze the whole image into that square. Otherwise the network sees only the central square.
    precision : {"auto", "float32", "bfloat16"}, default="auto"
        "auto" is bfloat16 for a ResNet on a CPU that has it, and otherwise float32. The result is always
        stored as float32.
    device : str or torch.device, default="auto"
        "auto" takes CUDA, then Apple's MPS, then the CPU.
    batch_size : int or "auto", default="auto"
        Images in one pass through the network.
    cache : str or path, default=None
        A folder that keeps features between runs. It notices changed images and changed settings.
    n_jobs : int, default=-1
        Threads that decode images; -1 is one for each core. The network follows ``torch.set_num_threads``.
    verbose : bool or "auto", default="auto"
        Show a progress bar. "auto" does after two seconds, on a terminal or in a notebook.

    Examples
    --------
    >>> import numpy as np
    >>> from fairselect.vision import ResNet18Embedder
    >>> ResNet18Embedder().transform(np.zeros((2, 28, 28), dtype=np.uint8)).shape
    (2, 512)
    """

    def __init__(
        self,
        weights: Any = DEFAULT_WEIGHTS,
        *,
        preprocessing: str = "auto",
        image_size: int = 224,
        whole_frame: bool = False,
        precision: str = "auto",
        device: Any = "auto",
        batch_size: int | str = "auto",
        cache: str | os.PathLike[str] | None = None,
        n_jobs: int | None = -1,
        verbose: bool | int | str = "auto",
    ) -> None:
        self.weights = weights
        self.preprocessing = preprocessing
        self.image_size = image_size
        self.whole_frame = whole_frame
        self.precision = precision
        self.device = device
        self.batch_size = batch_size
        self.cache = cache
        self.n_jobs = n_jobs
        self.verbose = verbose

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"whole_frame": False} | state)

    def _backbone(self) -> Backbone:
        model, side, is_module = load_model(self.weights), int(self.image_size), callable(self.weights)
        weights_digest = None if self.cache is None else fingerprint(model)  # Before Network rearranges it.
        network = Network(model, resolve_device(self.device), self.precision, is_resnet18=not is_module)
        recipe = self._recipe_name()

        def run(crops: Sequence[np.ndarray]) -> np.ndarray:
            return network(np.stack(crops))

        def settings() -> dict[str, Any]:
            found = {
                "image_size": side,
                "precision": network.precision,
                "preprocessing": recipe,
                "weights": weights_digest,
            }
            if self.whole_frame:
                found["whole_frame"] = True
            if is_module:  # A module's code can change while its tensors stay the same.
                found["probe"] = hashlib.sha256(run([probe_pixels(side, side)]).astype("<f4").tobytes()).hexdigest()
            return found

        prepare = RECIPES[recipe].squeeze if self.whole_frame else RECIPES[recipe].crop
        return Backbone(side, partial(prepare, side=side), run, network.best_batch_size, settings)

    def _recipe_name(self) -> str:
        if self.preprocessing != "auto":
            return self.preprocessing
        return "torchvision" if is_torchvision(self.weights) else "timm"

    def _rules(self) -> Rules:
        return super()._rules() | {
            "preprocessing": (self.preprocessing in ("auto", *RECIPES), "'auto', 'timm' or 'torchvision'"),
            "image_size": (is_count(self.image_size), "a positive whole number"),
        }
