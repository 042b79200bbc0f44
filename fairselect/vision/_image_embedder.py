"""Any image model of timm or Hugging Face as an embedder."""

import os
from typing import Any

from fairselect._utils.extras import needs_extra
from fairselect._utils.pickling import pickle_under
from fairselect.vision._backbones import library_of, load_backbone
from fairselect.vision._base import Embedder, Rules
from fairselect.vision._batches import Backbone
from fairselect.vision._embedder import ResNet18Embedder
from fairselect.vision._network import resolve_device

with needs_extra("vision"):
    import torch


class ImageEmbedder(Embedder):
    """Turn images into the features of any timm or Hugging Face model: one row for each image, in order.

    Each model gets its own preprocessing, and loses its head. It takes the images that :class:`ResNet18Embedder`
    takes, and can share its cache. Names need the ``backbones`` extra. No code from a model's repository is run.

    Parameters
    ----------
    model : str, path or torch.nn.Module, default="facebook/dinov2-small"
        A name in timm, such as ``"resnet50.a1_in1k"``; a name on Hugging Face; a folder where either library saved a
        model; or a module, which is copied. A module of neither library is run as :class:`ResNet18Embedder` runs it.
    whole_frame : bool, default=False
        Squeeze the whole image into the model's input, in place of cropping it.
    precision : {"auto", "float32", "bfloat16"}, default="auto"
        "auto" is float32 for the models of timm and Hugging Face. The result is always stored as float32.
    device, batch_size, cache, n_jobs, verbose
        As in :class:`ResNet18Embedder`.

    Examples
    --------
    >>> import numpy as np
    >>> from fairselect.vision import ImageEmbedder
    >>> ImageEmbedder("timm/resnet18.a1_in1k").transform(np.zeros((2, 28, 28), dtype=np.uint8)).shape
    (2, 512)
    """

    def __init__(
        self,
        model: Any = "facebook/dinov2-small",
        *,
        whole_frame: bool = False,
        precision: str = "auto",
        device: Any = "auto",
        batch_size: int | str = "auto",
        cache: str | os.PathLike[str] | None = None,
        n_jobs: int | None = -1,
        verbose: bool | int | str = "auto",
    ) -> None:
        self.model = model
        self.whole_frame = whole_frame
        self.precision = precision
        self.device = device
        self.batch_size = batch_size
        self.cache = cache
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _backbone(self) -> Backbone:
        if isinstance(self.model, torch.nn.Module) and library_of(self.model) is None:
            parameters = self.get_params(deep=False)
            return ResNet18Embedder(parameters.pop("model"), **parameters)._backbone()
        precision = "float32" if self.precision == "auto" else self.precision
        return load_backbone(self.model, bool(self.whole_frame), resolve_device(self.device), precision)

    def _rules(self) -> Rules:
        is_model = isinstance(self.model, str | os.PathLike | torch.nn.Module) and self.model != ""
        return super()._rules() | {"model": (is_model, "a name, a folder or a torch.nn.Module")}


pickle_under("fairselect.vision", ImageEmbedder)
