"""The scikit-learn face of image embedding."""

import hashlib
import os
from contextlib import nullcontext
from numbers import Integral
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from sklearn.base import TransformerMixin
from sklearn.utils import Tags

from fairselect._images.decode import UnreadableImage
from fairselect._utils.feature_cache import open_cache
from fairselect._utils.pickling import VersionedPickle
from fairselect._utils.progress import progress_bar
from fairselect._utils.warnings import warn_user
from fairselect.vision._batches import embed_all
from fairselect.vision._damage import check_headers
from fairselect.vision._folder import as_path
from fairselect.vision._network import Network, fingerprint, resolve_device
from fairselect.vision._preprocess import RECIPES
from fairselect.vision._source import ImageSource
from fairselect.vision._weights import DEFAULT_WEIGHTS, is_torchvision, load_model

# Raising this retires every cached feature. To retire those of some files only, see feature_cache.file_keys.
_DECODER_VERSION = 1
_PROBE_LEVELS = 251  # A prime, so that the lines of the fixed image differ. It is part of the cache format.
_IMAGENET_CLASSES = 1000
_SKIPPING = (
    "To go on without such files, use list_images(folder, skip_damaged=True), "
    "or drop the positions that find_damaged(paths) gives from both paths and labels."
)


class ResNet18Embedder(TransformerMixin, VersionedPickle):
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
        self.precision = precision
        self.device = device
        self.batch_size = batch_size
        self.cache = cache
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any = None, y: Any = None) -> "ResNet18Embedder":
        """Check the parameters and that the weights load. ``X`` and ``y`` are not used."""
        self._check_parameters()
        load_model(self.weights)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> np.ndarray:
        """The same as ``transform``, after checking that ``y``, if given, has a label for each image."""
        source = ImageSource(X)
        if hasattr(y, "__len__") and len(y) != len(source):
            raise ValueError(
                f"There are {len(source):,} images but {len(y):,} labels. "
                "list_images(folder) gives paths and labels that match."
            )
        return self._embed(source)

    def transform(self, X: Any) -> np.ndarray:
        """Embed images.

        Parameters
        ----------
        X : folder, sequence of paths, PIL images or arrays, array of images, or torch Dataset
            A folder is read in the order of :func:`list_images`. An array is (n, height, width), with
            1, 3 or 4 channels before or after the height and width if it has any.

        Returns
        -------
        ndarray of float32, of shape (n_images, 512)
        """
        return self._embed(ImageSource(X))

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Names for the output columns: ``resnet18embedder0``, ``resnet18embedder1`` and so on."""
        self._check_parameters()
        width = self._probe(Network(load_model(self.weights), resolve_device(self.device), "float32")).size
        return np.array([f"{type(self).__name__.lower()}{column}" for column in range(width)], dtype=object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        tags.input_tags.string = True
        tags.transformer_tags.preserves_dtype = ["float32"]
        return tags

    def _embed(self, source: ImageSource) -> np.ndarray:
        self._check_parameters()
        try:
            check_headers(source)
            features = self._run(source)
        except UnreadableImage as error:
            if not source.files():
                raise
            raise UnreadableImage(f"{error} {_SKIPPING}") from error
        if features.shape[1] == _IMAGENET_CLASSES:
            warn_user(
                "The module given as weights returns 1,000 numbers for each image, which look like ImageNet's class "
                "scores and not features. Replace its last layer with torch.nn.Identity()."
            )
        return features

    def _run(self, source: ImageSource) -> np.ndarray:
        device = resolve_device(self.device)
        model = load_model(self.weights)
        weights_digest = None if self.cache is None else fingerprint(model)  # Before Network rearranges it.
        network = Network(model, device, self.precision, is_resnet18=not callable(self.weights))
        store: Any = nullcontext()
        if self.cache is not None:
            store = open_cache(as_path(self.cache), self._settings(network, weights_digest))
        with store as cache, progress_bar(self.verbose, "Embedding", len(source), "image") as bar:
            return embed_all(
                source,
                network,
                recipe=RECIPES[self._recipe_name()],
                side=int(self.image_size),
                batch_size=network.best_batch_size if self.batch_size == "auto" else int(self.batch_size),
                n_threads=effective_n_jobs(self.n_jobs),
                cache=cache,
                advance=bar.update,
            )

    def _recipe_name(self) -> str:
        if self.preprocessing != "auto":
            return self.preprocessing
        return "torchvision" if is_torchvision(self.weights) else "timm"

    def _settings(self, network: Network, weights_digest: str | None) -> dict[str, Any]:
        """All that the features depend on besides the image. It is part of the cache format."""
        settings = {
            "decoder": _DECODER_VERSION,
            "image_size": int(self.image_size),
            "precision": network.precision,
            "preprocessing": self._recipe_name(),
            "weights": weights_digest,
        }
        if callable(self.weights):  # A module's code can change while its tensors stay the same.
            settings["probe"] = hashlib.sha256(self._probe(network).astype("<f4").tobytes()).hexdigest()
        return settings

    def _probe(self, network: Network) -> np.ndarray:
        """The features of one fixed image."""
        shape = (1, self.image_size, self.image_size, 3)
        return network(np.resize(np.arange(_PROBE_LEVELS, dtype=np.uint8), shape))

    def _check_parameters(self) -> None:
        def is_whole(value: Any) -> bool:
            return isinstance(value, Integral) and not isinstance(value, bool)

        def is_count(value: Any) -> bool:
            return is_whole(value) and value > 0

        rules = {
            "preprocessing": (self.preprocessing in ("auto", *RECIPES), "'auto', 'timm' or 'torchvision'"),
            "image_size": (is_count(self.image_size), "a positive whole number"),
            "precision": (self.precision in ("auto", "float32", "bfloat16"), "'auto', 'float32' or 'bfloat16'"),
            "batch_size": (self.batch_size == "auto" or is_count(self.batch_size), "'auto' or at least 1"),
            "cache": (self.cache is None or isinstance(self.cache, str | os.PathLike), "None or a folder"),
            "n_jobs": (self.n_jobs is None or (is_whole(self.n_jobs) and self.n_jobs != 0), "a count or -1"),
            "verbose": (self.verbose == "auto" or isinstance(self.verbose, Integral), "'auto', True or False"),
        }
        for name, (is_valid, expected) in rules.items():
            if not is_valid:
                raise ValueError(f"{name} must be {expected}; got {getattr(self, name)!r}.")
        resolve_device(self.device)
