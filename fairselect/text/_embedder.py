"""The scikit-learn face of text embedding."""

import os
from collections.abc import Mapping, Set
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils import Tags

from fairselect._containers.kinds import is_frame, is_from
from fairselect._tables.columns import cells_of, columns_of, is_missing
from fairselect._tables.text.models import DEFAULT_MODEL, load_model
from fairselect._tables.text.vectors import TextModel
from fairselect._utils.pickling import VersionedPickle
from fairselect._utils.warnings import warn_user


class TextEmbedder(TransformerMixin, VersionedPickle):
    """Turn texts into vectors of length 1 that lie close together when the texts mean the same.

    It learns nothing, so ``transform`` works without ``fit``. It needs the ``text`` extra. A text that is too long
    for the model is read in pieces, and gets their mean. One in a script that the model does not know gets a vector
    of its spelling, with a warning.

    Parameters
    ----------
    model : str, path or SentenceTransformer, default="sentence-transformers/all-MiniLM-L6-v2"
        A name on Hugging Face, which is downloaded on first use, or a folder. The default is for English.
    prompt : str, default=None
        Put before each text, such as "query: " for the E5 models. None is the model's own default prompt, if any.
    device : str or torch.device, default="auto"
        "auto" takes a GPU if there is one. A model that is already loaded stays where it is.
    batch_size : int, default=32
        Texts in one pass through the model.
    cache : str or path, default=None
        A folder that keeps vectors between runs. It notices another text, model or prompt.
    verbose : bool or "auto", default="auto"
        Show a progress bar. "auto" does after two seconds, on a terminal or in a notebook.

    Examples
    --------
    >>> from fairselect.text import TextEmbedder
    >>> TextEmbedder().transform(["Where is my card?", "My card has not arrived."]).shape
    (2, 384)
    """

    def __init__(
        self,
        model: Any = DEFAULT_MODEL,
        *,
        prompt: str | None = None,
        device: Any = "auto",
        batch_size: int = 32,
        cache: str | os.PathLike[str] | None = None,
        verbose: bool | int | str = "auto",
    ) -> None:
        self.model = model
        self.prompt = prompt
        self.device = device
        self.batch_size = batch_size
        self.cache = cache
        self.verbose = verbose

    def fit(self, X: Any = None, y: Any = None) -> "TextEmbedder":
        """Check the parameters and that the model loads. ``X`` and ``y`` are not used."""
        self._check_parameters()
        load_model(self.model, self.device)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> np.ndarray:
        """The same as ``transform``."""
        return self._embed(_as_texts(X))

    def transform(self, X: Any) -> np.ndarray:
        """Embed texts.

        Parameters
        ----------
        X : sequence of str, Series, Arrow array, or frame of one column
            A missing value counts as the empty text, so that no row is dropped.

        Returns
        -------
        ndarray of float32, of shape (n_texts, n_dimensions)
        """
        return self._embed(_as_texts(X))

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Names for the output columns: ``textembedder0``, ``textembedder1`` and so on."""
        width = self._embed([]).shape[1]
        return np.array([f"{type(self).__name__.lower()}{column}" for column in range(width)], dtype=object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        tags.input_tags.two_d_array = False
        tags.input_tags.string = True
        tags.transformer_tags.preserves_dtype = []
        return tags

    def _embed(self, texts: list[str]) -> np.ndarray:
        self._check_parameters()
        model = TextModel(
            self.model, prompt=self.prompt, device=self.device, batch_size=int(self.batch_size), cache=self.cache
        )
        if n_unread := model.count_unread(texts):
            warn_user(model.unread_note(n_unread))
        return model.embed(texts, self.verbose)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"prompt": None} | state)

    def _check_parameters(self) -> None:
        is_loaded = is_from(self.model, "sentence_transformers", "SentenceTransformer")
        is_named = isinstance(self.model, str | os.PathLike) and self.model != ""
        rules = {
            "model": (is_named or is_loaded, "a name, a folder or a SentenceTransformer"),
            "prompt": (self.prompt is None or isinstance(self.prompt, str), "None or a text"),
            "batch_size": (isinstance(self.batch_size, Integral) and self.batch_size > 0, "at least 1"),
            "cache": (self.cache is None or isinstance(self.cache, str | os.PathLike), "None or a folder"),
            "verbose": (self.verbose == "auto" or isinstance(self.verbose, Integral), "'auto', True or False"),
        }
        for name, (is_valid, expected) in rules.items():
            if not is_valid:
                raise ValueError(f"{name} must be {expected}; got {getattr(self, name)!r}.")


def _as_texts(X: Any) -> list[str]:
    if is_frame(X) or is_from(X, "pyarrow", "Table", "RecordBatch") or getattr(X, "ndim", 1) == 2:
        columns = list(columns_of(X).values())
        if len(columns) != 1:
            raise ValueError(
                f"X has {len(columns)} columns, but TextEmbedder takes one. Pass the column of texts, "
                "or give the whole frame to a selector with features='table'."
            )
        X = columns[0]
    if isinstance(X, str | bytes | Mapping | Set) or not np.iterable(X):
        raise TypeError(f"X must be a sequence of texts, got a {type(X).__name__}. For one text, pass [text].")
    texts = ["" if is_missing(cell) else cell for cell in cells_of(X)]
    for row, text in enumerate(texts):
        if not isinstance(text, str):
            raise TypeError(f"X must hold texts, but row {row} holds a {type(text).__name__}. Convert it to str.")
    return texts
