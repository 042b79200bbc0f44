"""Every accepted collection of images behind one interface."""

import os
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterable, Mapping, Set
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from fairselect._images.decode import AnyImage, Image
from fairselect._images.levels import CHANNEL_COUNTS, shared_white_level
from fairselect.vision._folder import as_path, list_images
from fairselect.vision._items import input_of

Result = TypeVar("Result")

_ACCEPTED = "a folder, a list of paths or PIL images, an array of images, or a torch Dataset"


class ImageSource:
    """Images by position. Nothing is decoded until it is asked for."""

    def __init__(self, images: Any) -> None:
        self._items = _as_sequence(images)
        if len(self._items) == 0:
            raise ValueError(f"There are no images. Pass {_ACCEPTED}.")
        if isinstance(self._items, list):  # A gap in a column of paths should not wait for its turn.
            for position, item in enumerate(self._items):
                _checked(input_of(item), position)
        self._white = shared_white_level(self._items) if isinstance(self._items, np.ndarray) else None

    def __len__(self) -> int:
        return len(self._items)

    def __getitem__(self, position: int) -> AnyImage:
        image = _checked(input_of(self._items[position]), position)
        if isinstance(image, str | os.PathLike):
            return as_path(image)
        if isinstance(image, Image.Image):
            return image
        array = as_array(image)
        return array if self._white is None else array / self._white

    def files(self) -> dict[int, Path]:
        """The images that are known to be files without loading anything, by position."""
        if not isinstance(self._items, list):
            return {}
        inputs = enumerate(map(input_of, self._items))
        return {at: as_path(item) for at, item in inputs if isinstance(item, str | os.PathLike)}

    def map(
        self, function: Callable[[AnyImage, str], Result], n_threads: int, ahead: int
    ) -> Generator[Result, None, None]:
        """``function(image, name)`` for each image in order, at most ``ahead`` images before the caller.

        Pillow releases the GIL, so threads decode in parallel with no need for a ``__main__`` guard.
        Items are fetched in the calling thread, since a dataset need not be thread-safe.
        """
        pool = ThreadPoolExecutor(n_threads)
        pending: deque[Future[Result]] = deque()
        try:
            for position in range(len(self)):
                image = self[position]
                if isinstance(image, np.ndarray):
                    image = image.copy()  # A dataset may fill the same buffer for its next item.
                pending.append(pool.submit(function, image, name_of(image, position)))
                if len(pending) > ahead:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


def name_of(image: AnyImage, position: int) -> str:
    file = image if isinstance(image, Path) else getattr(image, "filename", "")
    return f"'{file}'" if file else f"image {position}"


def as_array(values: Any) -> np.ndarray:
    torch = sys.modules.get("torch")
    if torch is not None and isinstance(values, torch.Tensor):
        values = values.detach().cpu()
        return (values.float() if values.dtype == torch.bfloat16 else values).numpy()
    return np.asarray(values)


def _checked(image: Any, position: int) -> Any:
    if not (isinstance(image, str | os.PathLike | Image.Image | list) or hasattr(image, "__array__")):
        raise ValueError(f"Item {position} is {image!r:.60}, not a path, a PIL image or an array.")
    return image


def _as_sequence(images: Any) -> Any:
    if isinstance(images, str | os.PathLike):
        return [images] if as_path(images).is_file() else list_images(images)[0]
    if isinstance(images, Image.Image):
        return [images]
    if isinstance(images, Mapping | Set | bytes) or sparse.issparse(images):
        raise ValueError(f"A {type(images).__name__} is not a sequence of images. Pass {_ACCEPTED}.")
    if hasattr(images, "__array__"):
        return _array_rows(as_array(images))
    torch = sys.modules.get("torch")
    if torch is not None and isinstance(images, torch.utils.data.DataLoader):
        raise ValueError("A DataLoader may shuffle or drop images. Pass its `dataset` instead.")
    is_stream = torch is not None and isinstance(images, torch.utils.data.IterableDataset)
    if hasattr(images, "__len__") and hasattr(images, "__getitem__") and not is_stream:
        if torch is not None and isinstance(images, torch.utils.data.Dataset):
            from fairselect.vision._datasets import plain_images

            return plain_images(images)
        return list(images) if isinstance(images, tuple) else images
    if isinstance(images, Iterable):
        return list(images)
    raise ValueError(f"Expected {_ACCEPTED}; got {type(images).__name__}.")


def _array_rows(array: np.ndarray) -> Any:
    if array.dtype.kind in "OU" and array.shape[1:] in ((), (1,)):
        return array.ravel().tolist()
    if array.ndim not in (3, 4):
        raise ValueError(
            f"An array of images has the shape (n, height, width), with or without a channel axis; "
            f"got {array.shape}. Reshape flat rows, as in X.reshape(-1, 28, 28), or put one image in a list."
        )
    if array.ndim == 3 and array.shape[2] in CHANNEL_COUNTS:
        raise ValueError(f"An array of shape {array.shape} looks like one image, not {len(array)}. Put it in a list.")
    return array
