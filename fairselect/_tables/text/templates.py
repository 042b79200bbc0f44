"""Text that many rows share, such as a system prompt or a footer, is not what tells them apart."""

from collections import Counter
from collections.abc import Collection, Sequence
from itertools import groupby

from fairselect._tables.text.words import WORD, plain, sentences_of

_PHRASE_WORDS = 8
"""People seldom write this many words alike by chance."""
_MOST_CHARACTERS = 4_000_000


def shared_phrases(texts: Sequence[str], least_texts: int, least_part: float = 0.0) -> frozenset[str]:
    """The phrases that are in at least this many, and this part, of the texts in a sample. Copies count once."""
    step = 1 + sum(map(len, texts)) // _MOST_CHARACTERS
    distinct = {
        tuple(plain(word) for part in sentences_of(text) for word in WORD.findall(part)) for text in texts[::step]
    }
    counts = Counter(phrase for words in distinct for phrase in set(_phrases(words)))
    least = max(least_texts, least_part * len(distinct))
    return frozenset(phrase for phrase, count in counts.items() if count >= least)


def own_text(text: str, shared: Collection[str]) -> str:
    """Without the sentences, and the long parts of sentences, that are made of shared phrases, unless that is all."""
    if not shared:
        return text
    sentences = sentences_of(text)
    matches = [list(WORD.finditer(sentence)) for sentence in sentences]
    words = [plain(match[0]) for found in matches for match in found]
    is_shared = [False] * len(words)
    for start, phrase in enumerate(_phrases(words)):
        if phrase in shared:
            is_shared[start : start + _PHRASE_WORDS] = [True] * _PHRASE_WORDS
    if all(is_shared) or not any(is_shared):
        return text

    parts, marks = [], iter(is_shared)
    for sentence, found in zip(sentences, matches, strict=True):
        runs = [(is_common, list(run)) for is_common, run in groupby(found, lambda _: next(marks))]
        if len(runs) == 1 and runs[0][0]:
            continue
        start = 0
        for is_common, run in runs:
            if is_common and len(run) >= _PHRASE_WORDS:
                parts.append(sentence[start : run[0].start()])
                start = run[-1].end()
        parts.append(sentence[start:])
    return " ".join(" ".join(parts).split())


def _phrases(words: Sequence[str]) -> list[str]:
    return [" ".join(words[start : start + _PHRASE_WORDS]) for start in range(len(words) - _PHRASE_WORDS + 1)]
