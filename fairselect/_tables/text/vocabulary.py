"""What a model can read: how long a text, and which letters."""

import math
import re
import unicodedata
from collections import Counter
from functools import cached_property
from typing import Any

from fairselect._tables.text.words import plain_words

_LEAST_TOKENS_OF_A_SCRIPT = 1000
"""An English model has a few hundred at most for another script, nearly all single letters."""
_ONE_SCRIPT = {"HIRAGANA": "CJK", "KATAKANA": "CJK", "KATAKANA-HIRAGANA": "CJK", "IDEOGRAPHIC": "CJK"}
_LONGEST_WORD = 100
"""WordPiece gives up on a longer one."""
_ENDLESS_WORD = re.compile(rf"[0-9A-Za-z]{{{_LONGEST_WORD}}}")
_SPACE = re.compile(r"\s")


class Vocabulary:
    def __init__(self, network: Any, prompt: str | None) -> None:
        self._tokenizer = network.tokenizer
        self._most_tokens = network.max_seq_length or math.inf
        self._prompt = prompt or ""
        self._is_read: dict[str, bool] = {}

    def pieces(self, text: str) -> list[str]:
        """The text in parts of about equal length, each of which the model reads to its end."""
        n_extra = self._n_extra_tokens
        room = max(self._most_tokens - n_extra, 1)
        if len(text) < 2 or len(text.encode()) < room:  # A token takes a byte at least.
            return [text]
        n_pieces = min(math.ceil((len(self._ids(self._prompt + text, True)) - n_extra) / room), len(text))
        if n_pieces < 2:
            return [text]
        size = len(text) // n_pieces
        cuts = [_cut_near(text, number * size, size // 2) for number in range(1, n_pieces)]
        parts = [text[start:stop] for start, stop in zip([0, *cuts], [*cuts, len(text)], strict=True)]
        return [piece for part in parts for piece in self.pieces(part)]

    def unread_words(self, text: str) -> list[str]:
        """The words that hold a letter or a sign which means nothing to the model."""
        if text.isascii() and not _ENDLESS_WORD.search(text):
            return []
        return [word for word in plain_words(text) if len(word) >= _LONGEST_WORD or not all(map(self._reads, word))]

    def knows(self, word: str) -> bool:
        """As a whole word. A misspelt one falls into several tokens."""
        return len(self._ids(f"a {word}")) - len(self._ids("a")) == 1

    def _reads(self, letter: str) -> bool:
        if letter not in self._is_read:
            script = _script(letter)
            is_foreign = script not in (None, "LATIN") and self._tokens_by_script[script] < _LEAST_TOKENS_OF_A_SCRIPT
            is_unknown = getattr(self._tokenizer, "unk_token_id", None) in self._ids(letter)
            self._is_read[letter] = not is_foreign and not is_unknown
        return self._is_read[letter]

    @cached_property
    def _n_extra_tokens(self) -> int:
        return len(self._ids(self._prompt, True))

    @cached_property
    def _tokens_by_script(self) -> Counter[str | None]:
        tokenizer = getattr(self._tokenizer, "backend_tokenizer", self._tokenizer)
        tokens = (tokenizer.decode([number]) for number in tokenizer.get_vocab().values())
        return Counter(_script(token[-1]) for token in tokens if token)

    def _ids(self, text: str, with_special_tokens: bool = False) -> list[int]:
        if callable(self._tokenizer):
            return self._tokenizer(text, add_special_tokens=with_special_tokens, verbose=False)["input_ids"]
        return self._tokenizer.encode(text, add_special_tokens=with_special_tokens).ids  # a static model's


def _cut_near(text: str, place: int, reach: int) -> int:
    space = _SPACE.search(text, place, place + reach)
    return space.start() if space else place


def _script(letter: str) -> str | None:
    """None for digits, signs and the accents that all scripts share."""
    first_word = unicodedata.name(letter, "").partition(" ")[0]
    if unicodedata.category(letter)[0] not in "LM" or first_word in ("COMBINING", "MODIFIER", "VARIATION"):
        return None
    return _ONE_SCRIPT.get(first_word, first_word)
