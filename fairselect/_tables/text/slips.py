"""Slips of the finger, told from words that only look alike."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from functools import cache

from fairselect._tables.text import lexicon
from fairselect._tables.text.words import plain_words

_SHORTEST, _SHORTEST_WITHOUT_A_MODEL, _LONGEST = 4, 6, 30
"""A short word has many neighbours, such as "card" and "cart", of which only a model knows."""
_MOST_WORDS = 50_000
_TEXTS_WITH_A_WORD = 3
_VOWELS = frozenset("aeiouy")
_ENGLISH_LETTERS = re.compile(r"\b[A-Za-z]+\b")
_REPEATED = re.compile(r"(.)\1+")


def count_words(texts: Iterable[str]) -> Counter[str]:
    """In how many of the texts each word is. In other scripts one letter is often a word or its ending."""
    counts = Counter(word for text in texts for word in sorted(set(plain_words(text))) if _may_slip(word))
    return Counter(dict(counts.most_common(_MOST_WORDS)))


class Speller:
    def __init__(self, counts: Counter[str], knows: Callable[[str], bool] | None) -> None:
        """``knows`` is a model's vocabulary."""
        self._counts, self._knows = counts, knows and cache(knows)
        self._by_remainder: dict[str, list[str]] = {}
        for word in counts:
            for remainder in _remainders(word):
                self._by_remainder.setdefault(remainder, []).append(word)
        self._corrections: dict[str, str] = {}

    def corrected(self, text: str) -> str:
        """With each slip replaced by the column's usual spelling."""
        return _ENGLISH_LETTERS.sub(lambda found: self._correction(found[0]), text)

    def is_slip(self, word: str, other: str) -> bool:
        """One letter more, less or changed, or two exchanged. The first is seldom mistyped, as in "atypical"."""
        short, long = sorted((word, other), key=len)
        if not (_may_slip(long) and short.isascii()) or len(long) - len(short) > 1 or short[:1] != long[:1]:
            return False
        if word == other or not lexicon.NEGATIONS.isdisjoint((word, other)):
            return False
        at = next((at for at, letter in enumerate(short) if letter != long[at]), len(short))
        if len(short) < len(long):
            is_one_edit = short[at:] == long[at + 1 :]
            is_typical = is_one_edit and _REPEATED.sub(r"\1", short) == _REPEATED.sub(r"\1", long)
        else:
            is_other_vowel = _VOWELS.issuperset(short[at] + long[at])  # as in "sulfate" and "sulfite"
            is_one_edit = short[at + 1 :] == long[at + 1 :] and not is_other_vowel
            is_typical = short[at : at + 2] == long[at : at + 2][::-1] and short[at + 2 :] == long[at + 2 :]
        if not (is_one_edit or is_typical) or lexicon.are_opposed({word}, {other}):
            return False
        n_words = self._is_word(word) + self._is_word(other)
        if is_typical:
            return n_words < 2
        return n_words == 1 and (self._knows is not None or len(long) >= _SHORTEST_WITHOUT_A_MODEL)

    def _is_word(self, word: str) -> bool:
        return self._counts[word] >= _TEXTS_WITH_A_WORD or bool(self._knows and self._knows(word))

    def _correction(self, written: str) -> str:
        if written not in self._corrections:
            word = best = written.lower()
            if len(word) <= _LONGEST and self._counts[word] < _TEXTS_WITH_A_WORD:
                near = {other for remainder in _remainders(word) for other in self._by_remainder.get(remainder, ())}
                if slips := [other for other in near if self.is_slip(word, other)]:
                    best = max([word, *slips], key=lambda own: (self._is_word(own), self._counts[own], own))
            self._corrections[written] = written if best == word else best
        return self._corrections[written]


def _may_slip(word: str) -> bool:
    return _SHORTEST <= len(word) <= _LONGEST and word.isascii() and word.isalpha()


def _remainders(word: str) -> set[str]:
    """The word, and it without each letter. Two words that differ by a slip share one."""
    return {word, *(word[:at] + word[at + 1 :] for at in range(1, len(word)))}
