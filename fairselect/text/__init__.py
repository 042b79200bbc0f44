"""From strings to features that a selector can work on."""

from fairselect._utils.pickling import publish
from fairselect.text._embedder import TextEmbedder

__all__ = ["TextEmbedder"]

publish(globals())
