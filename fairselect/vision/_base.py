"""The scikit-learn face that the image embedders share."""

import os
from abc import ABCMeta, abstractmethod
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils import Tags

from fairselect._images.decode import UnreadableImage
from fairselect._utils.pickling import VersionedPickle
from fairselect._utils.warnings import warn_user
from fairselect.vision._batches import Backbone, embed_all
from fairselect.vision._damage import check_headers, with_cure
from fairselect.vision._network import resolve_device
from fairselect.vision._source import ImageSource

SomeEmbedder = TypeVar("SomeEmbedder", bound="Embedder")
Rules = dict[str, tuple[bool, str]]
"""For each parameter, whether it is valid, and what it must be."""

_IMAGENET_CLASSES = 1000


class Embedder(TransformerMixin, VersionedPickle, metaclass=ABCMeta):
    """A subclass says which network to run. Decoding, batching and the cache are the same for all."""

    def fit(self: SomeEmbedder, X: Any = None, y: Any = None) -> SomeEmbedder:
        """Check the parameters and that the weights load. ``X`` and ``y`` are not used."""
        self._check_parameters()
        self._backbone()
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
        ndarray of float32, of shape (n_images, n_features)
        """
        return self._embed(ImageSource(X))

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Names for the output columns: the class's name in lower case, with a number."""
        self._check_parameters()
        backbone = self._backbone()
        width = backbone.run([backbone.prepared_probe()]).size
        return np.array([f"{type(self).__name__.lower()}{column}" for column in range(width)], dtype=object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        tags.input_tags.string = True
        tags.transformer_tags.preserves_dtype = ["float32"]
        return tags

    @abstractmethod
    def _backbone(self) -> Backbone:
        """Load the network."""

    def _embed(self, source: ImageSource) -> np.ndarray:
        self._check_parameters()
        try:
            check_headers(source)
            features = embed_all(
                source,
                self._backbone(),
                batch_size=None if self.batch_size == "auto" else int(self.batch_size),
                n_jobs=self.n_jobs,
                cache=self.cache,
                verbose=self.verbose,
            )
        except UnreadableImage as error:
            if not source.files():
                raise
            raise with_cure(error) from error
        if features.shape[1] == _IMAGENET_CLASSES:
            warn_user(
                "The module returns 1,000 numbers for each image, which look like ImageNet's class "
                "scores and not features. Replace its last layer with torch.nn.Identity()."
            )
        return features

    def _rules(self) -> Rules:
        return {
            "whole_frame": (isinstance(self.whole_frame, bool | np.bool_), "True or False"),
            "precision": (self.precision in ("auto", "float32", "bfloat16"), "'auto', 'float32' or 'bfloat16'"),
            "batch_size": (self.batch_size == "auto" or is_count(self.batch_size), "'auto' or at least 1"),
            "cache": (self.cache is None or isinstance(self.cache, str | os.PathLike), "None or a folder"),
            "n_jobs": (self.n_jobs is None or (_is_whole(self.n_jobs) and self.n_jobs != 0), "a count or -1"),
            "verbose": (self.verbose == "auto" or isinstance(self.verbose, Integral), "'auto', True or False"),
        }

    def _check_parameters(self) -> None:
        for name, (is_valid, expected) in self._rules().items():
            if not is_valid:
                raise ValueError(f"{name} must be {expected}; got {getattr(self, name)!r:.60}.")
        resolve_device(self.device)


def is_count(value: Any) -> bool:
    return _is_whole(value) and value > 0


def _is_whole(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)
