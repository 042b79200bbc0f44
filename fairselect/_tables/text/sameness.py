"""Whether two texts whose vectors lie close together say the same.

A vector blurs a number, a name, a "not", and all that is short beside the rest of a long text. So the facts of two
texts must be equal, and each passage in which they differ must be close by itself.
"""

import html
import math
import re
from collections.abc import Sequence
from difflib import SequenceMatcher
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fairselect._tables.columns import Column
from fairselect._tables.text import lexicon
from fairselect._tables.text.encodings import Sentences, Words
from fairselect._tables.text.models import model_name
from fairselect._tables.text.slips import Speller, count_words
from fairselect._tables.text.templates import own_text
from fairselect._tables.text.vectors import TextModel, spelling_vectors
from fairselect._tables.text.words import CHAT_MARKUP, as_prose, plain, plain_words, sentences_of, words_of
from fairselect._utils.arrays import Array

_RADIUS = 0.1
_SPELLING_RADIUS, _SPELLING_WIDTH = 0.2, 256
_NUMBER = r"(?:(?<!\w)[-\u2212])?(?:\b[A-Za-z]+)?(?:(?<![\w.])\.)?\d+(?:[.,:]\d+|[A-Za-z]+\d*)*"
_SIGN = r"[:;]-?[()](?!\S)|!(?=[=\w(])|--|[#$%&*+/<=>@\[\\\]^{|}~¢-¥±\xd7÷\u2030\u20a0-\u20bf\u2190-\u22ff]"
_ADDRESS = r"\b[a-z][a-z\d]+(?:[._@/][a-z][a-z\d]+)+|(?<=\w)\("
"""Of a mailbox, a page or something in a program, and a call."""
_FACT = re.compile(rf"{CHAT_MARKUP}|{_ADDRESS}|{_NUMBER}|{_SIGN}|[A-Za-z]+")
_PARAGRAPH, _LINE_BREAK = re.compile(r"<p>([^<]*)</p>"), re.compile(r"<br ?/?>")
_ENTITY = re.compile(r"&(?:amp|quot|apos|nbsp|#39|#x27);")
_THOUSANDS = re.compile(r"(?<=\d),(?=\d{3}(?!\d))")
_LONGEST_UNIT = 6
"""Case does not matter in "2nd" or "500MB". In a longer mix of letters and digits, which is a code, it may."""
_CONTEXT_WORDS = 8
_LONGEST_PASSAGE = 64
_LONGEST_COURTESY = 40
"""In characters."""
_SWAP_RADII = 2.5
"""Words lie further apart than sentences. Close synonyms are within this many radii, and "red" and "blue" are not."""
_SLIP_RADIUS = 0.3
"""How far slips may move the spelling of a passage, at the usual radius."""
_MOST_WORD_PAIRS = 10**7
"""Aligning two passages takes time in proportion to the product of their lengths."""


def forms_of(cell: str) -> tuple[str, str, str]:
    """Its text; its facts, which a copy must share; and its wording, which only a copy does."""
    text = _without_html(as_prose(cell))
    return text, " ".join(_facts(text)), " ".join(plain_words(text)) or text


def _without_html(text: str) -> str:
    """Only what scraping a page leaves behind. Other tags may be the text's subject."""
    bare = _PARAGRAPH.sub("\\1\n", _LINE_BREAK.sub("\n", _ENTITY.sub(lambda found: html.unescape(found[0]), text)))
    return bare if bare.strip() else text


def _facts(text: str) -> list[str]:
    """Its numbers, codes, signs and names of days and months, in order."""
    if not text:
        return []
    facts = ["text", *lexicon.NEGATING_LETTERS.findall(text)]
    for token in _FACT.findall(_THOUSANDS.sub("", text)):
        if not token.isalpha():
            facts.append(token.lower() if len(token) <= _LONGEST_UNIT else token)
        elif fact := lexicon.FACTS.get(token.lower()):
            facts.append(fact)
    return facts


class _Check(NamedTuple):
    one: str
    other: str
    radii: float
    is_spelling: bool = False


class TextJudge:
    """For the texts of one column. It can be sent to a worker, which loads the model itself."""

    def __init__(self, encoding: Sentences | Words, sample: Column, radius: float | None) -> None:
        self._shared, self._sentences = encoding.shared or frozenset(), None
        self.model_name = "spelling"  # TF-IDF's main directions would lose the rare words, which tell most.
        if isinstance(encoding, Sentences):
            self._sentences, self.model_name = encoding, model_name(encoding.model)
        self._counts = count_words(sample.labels)
        self._usual_radius = self._find_usual_radius()
        self.radius = self._usual_radius if radius is None else radius

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_model", "_speller")}

    @cached_property
    def _model(self) -> TextModel | None:
        return self._sentences.load() if self._sentences else None

    @cached_property
    def _speller(self) -> Speller:
        return Speller(self._counts, self._model.vocabulary.knows if self._model else None)

    def vectors(self, texts: Sequence[str]) -> Array:
        """Of what is each text's own. To a model, a misspelt word is quite another, so slips are corrected."""
        own = [self._speller.corrected(_without_courtesies(own_text(text, self._shared))) for text in texts]
        return self._embed(own, self._sentences and self._sentences.verbose)

    def _embed(self, texts: list[str], verbose: Any = False) -> Array:
        if self._model is None:
            return spelling_vectors([" ".join(plain_words(text)) for text in texts], _SPELLING_WIDTH)
        return self._model.embed(texts, verbose)

    def _find_usual_radius(self) -> float:
        """Some models put all texts close together, so it is a part of the distance between unrelated ones."""
        if self._model is None:
            return _SPELLING_RADIUS
        vectors = self._embed(list(lexicon.UNRELATED))
        unrelated = np.median(1 - (vectors @ vectors.T)[np.triu_indices(len(vectors), 1)])
        return float(f"{_RADIUS * np.clip(unrelated, 1e-6, 1):.2g}")

    def distances(self, pairs: Sequence[tuple[str, str]]) -> Array:
        """For two close texts with equal facts: the distance of their least alike passages, or else infinity."""
        pairs = [(min(pair), max(pair)) for pair in pairs]
        differences = {pair: self._difference(*pair) for pair in dict.fromkeys(pairs)}
        by_meaning = [check for checks in differences.values() for check in checks or () if not check.is_spelling]
        passages = sorted({text for check in by_meaning for text in check[:2]})
        vectors = dict(zip(passages, self._embed(passages) if passages else (), strict=True))

        def gap(check: _Check) -> float:
            if check.is_spelling:
                one, other = spelling_vectors(check[:2], _SPELLING_WIDTH)
            else:
                one, other = vectors[check.one], vectors[check.other]
            return (1 - float(one @ other)) / check.radii

        distances = np.full(len(pairs), np.inf)
        for at, pair in enumerate(pairs):
            if (checks := differences[pair]) is not None:
                distances[at] = max([0.0, *map(gap, checks)])
        return np.where(distances <= self.radius, distances, np.inf)

    def _difference(self, text: str, other: str) -> list[_Check] | None:
        """What is left to check, or None if their words alone show that they say different things."""
        sentences = sentences_of(lexicon.in_one_form(text)), sentences_of(lexicon.in_one_form(other))
        words, other_words = ([plain_words(part) for part in own] for own in sentences)
        aligner = SequenceMatcher(None, words, other_words, autojunk=False)
        checks = []
        for change, start, stop, other_start, other_stop in aligner.get_opcodes():
            passages = " ".join(sentences[0][start:stop]), " ".join(sentences[1][other_start:other_stop])
            if change == "replace":
                if (more := self._checks(*passages)) is None:
                    return None
                checks += more
            elif change != "equal" and not lexicon.FILLERS.issuperset(plain_words("".join(passages))):
                return None
        # The two texts as wholes were compared before.
        return [check for check in checks if check != _Check(text, other, 1)]

    def _checks(self, passage: str, other: str) -> list[_Check] | None:
        """For sentences that stand in the same place. Each change is judged with a few words around it."""
        written = words_of(passage), words_of(other)
        ones, others = ([plain(word) for word in own] for own in written)
        capitalised = {plain(word) for own in written for word in own if word.istitle()}
        misspelt, others = others, self._respelt(others, ones, capitalised)
        is_long = len(ones) * len(others) > _MOST_WORD_PAIRS
        names = _names(passage) | _names(other)
        checks = []
        if misspelt != others:
            checks.append(_Check(" ".join(misspelt), " ".join(others), _SLIP_RADIUS / self._usual_radius, True))
        for group in SequenceMatcher(None, ones, others, autojunk=is_long).get_grouped_opcodes(_CONTEXT_WORDS):
            words, other_words = ones[group[0][1] : group[-1][2]], others[group[0][3] : group[-1][4]]
            changes = [(ones[a:b], others[c:d]) for change, a, b, c, d in group if change != "equal"]
            changes = [(old, new) for old, new in changes if "".join(old) != "".join(new)]
            if changes and _contradict(words, other_words, names):
                return None
            if all(lexicon.FILLERS.issuperset(old + new) and not (old and new) for old, new in changes):
                continue
            lost = _unmatched([word for old, _ in changes for word in old], other_words)
            gained = _unmatched([word for _, new in changes for word in new], words)
            for old, new in changes:
                if old and new:
                    lost += filter(lexicon.COURTESIES.__contains__, old)
                    gained += filter(lexicon.COURTESIES.__contains__, new)
            if bool(lost) != bool(gained) or not self._reads(lost + gained):
                return None
            checks += _swaps(lost, gained)
            n_parts = math.ceil(max(len(words), len(other_words)) / _LONGEST_PASSAGE)
            if misspelt == others and n_parts == 1 and len(words) == len(ones) and len(other_words) == len(others):
                checks.append(_Check(passage, other, 1))
            else:
                checks += map(_Check, _parts(words, n_parts), _parts(other_words, n_parts), [1] * n_parts)
        return checks

    def _reads(self, words: list[str]) -> bool:
        """Whether the model can tell what these words mean. Their spelling cannot."""
        return not words or (self._model is not None and not self._model.vocabulary.unread_words(" ".join(words)))

    def _respelt(self, words: list[str], model: list[str], names: set[str]) -> list[str]:
        """With the model text's spelling, where a word that may be no name differs from it by a slip of the finger."""
        unmatched = sorted(set(model) - set(words) - names)
        spellings = {
            word: other
            for word in set(words) - set(model) - names
            for other in unmatched
            if self._speller.is_slip(word, other)
        }
        return [spellings.get(word, word) for word in words]


def _names(passage: str) -> set[str]:
    """The words with a capital that do not open a sentence."""
    words = {word for sentence in sentences_of(passage) for word in words_of(sentence)[1:] if word[0].isupper()}
    return set(map(plain, words)) - lexicon.NO_NAMES


def _contradict(words: list[str], others: list[str], names: set[str]) -> bool:
    if sum(word in lexicon.NEGATIONS for word in words) != sum(word in lexicon.NEGATIONS for word in others):
        return True
    if (_negated(words) ^ _negated(others)) & set(words) & set(others):
        return True
    persons = _persons(words), _persons(others)
    if all(persons) and persons[0] != persons[1]:  # as in "you owe me" and "I owe you"
        return True
    if [word for word in words if word in names] != [word for word in others if word in names]:
        return True
    if sorted(words) == sorted(others):  # as in "from savings to checking"
        moved = [at for at, word in enumerate(words) if word != others[at]]
        return len(moved) == 2 and moved[1] - moved[0] > 1
    return lexicon.are_opposed(set(words) - set(others), set(others) - set(words))


def _negated(words: list[str]) -> set[str]:
    meant = [word for word in words if word not in lexicon.FILLERS]
    return {word for before, word in pairwise(meant) if before in lexicon.NEGATIONS}


def _persons(words: list[str]) -> list[str]:
    return list(dict.fromkeys(filter(None, map(lexicon.PERSONS.get, words))))


def _without_courtesies(text: str) -> str:
    """A sentence such as "Thanks!" moves the vector of a short text far."""
    sentences = sentences_of(text)
    own = [sentence for sentence in sentences if not _is_courtesy(sentence)]
    return " ".join(own) if 0 < len(own) < len(sentences) else text


def _is_courtesy(sentence: str) -> bool:
    return len(sentence) < _LONGEST_COURTESY and lexicon.COURTESIES.issuperset(
        plain_words(lexicon.in_one_form(sentence))
    )


def _unmatched(words: list[str], others: list[str]) -> list[str]:
    """Those that carry meaning, and are not among the others in any form."""
    stems = set(map(lexicon.stem, others))
    return [word for word in words if word not in lexicon.FILLERS and lexicon.stem(word) not in stems]


def _swaps(lost: list[str], gained: list[str]) -> list[_Check]:
    """The words that only one text has must mean what those of the other do."""
    if len(lost) == len(gained):
        return [_Check(old, new, _SWAP_RADII) for old, new in zip(lost, gained, strict=True)]
    return [_Check(" ".join(lost), " ".join(gained), _SWAP_RADII)]


def _parts(words: list[str], n_parts: int) -> list[str]:
    return [
        " ".join(words[len(words) * part // n_parts : len(words) * (part + 1) // n_parts]) for part in range(n_parts)
    ]
