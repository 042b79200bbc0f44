"""A text as sentences and words, and a chat as a text."""

import ast
import json
import re
import unicodedata
from typing import Any

_UNSPACED = "\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff"
"""Thai, Lao, Burmese, Khmer, Japanese and Chinese, in which each letter counts as a word."""
_PUNCTUATION = r"!-/:-@\[-`{-~¡«»¿\u060c\u061f\u0964\u2000-\u206f\u3000-\u303f\uff01\uff0c\uff1a\uff1b\uff1f"
_LETTERS = rf"[^\s{_PUNCTUATION}{_UNSPACED}]+"
WORD = re.compile(rf"[{_UNSPACED}]|{_LETTERS}(?:['\u2019]{_LETTERS})*")

CHAT_MARKUP = r"<\|[^|>]{1,30}\|>|\[/?INST\]|<</?SYS>>|</?s>|<(?:start|end)_of_turn>"
_SENTENCE_END = re.compile(rf"""(?<=[.!?:;])["')\]]*\s+|(?<=[\u3002\uff01\uff1f\u061f\u0964])|\n|\\n|{CHAT_MARKUP}""")
_SPEAKERS, _CONTENTS = ("role", "from", "speaker"), ("content", "value", "text")


def sentences_of(text: str) -> list[str]:
    return [sentence for sentence in _SENTENCE_END.split(text) if WORD.search(sentence)]


def words_of(text: str) -> list[str]:
    return WORD.findall(text if text.isascii() else unicodedata.normalize("NFKC", text))


def plain(word: str) -> str:
    """Without case and apostrophes."""
    return word.casefold().replace("'", "").replace("\u2019", "")


def plain_words(text: str) -> tuple[str, ...]:
    return tuple(map(plain, words_of(text)))


def as_prose(text: str) -> str:
    """A list of turns as lines such as "user: Hello", however it was stored. Any other text stays as it is."""
    if not text.startswith(("[{", "[ {", "{")):
        return text
    for parse in (json.loads, ast.literal_eval):
        try:
            turns = parse(text if text.startswith("[") else f"[{text}]")
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            continue
        if isinstance(turns, list) and all(isinstance(turn, dict) for turn in turns):
            return "\n".join(map(_as_line, turns))
    return text


def _as_line(turn: dict[Any, Any]) -> str:
    fields = {name: value for name, value in turn.items() if value is not None}
    speaker = next((f"{fields.pop(name)}: " for name in _SPEAKERS if name in fields), "")
    content = next((_as_text(fields.pop(name)) for name in _CONTENTS if name in fields), "")
    others = [f"{name}: {_as_text(value)}" for name, value in fields.items()]
    return speaker + "\n".join(filter(None, [content, *others]))


def _as_text(value: Any) -> str:
    if isinstance(value, list):
        return "\n".join(map(_as_text, value))
    return _as_line(value) if isinstance(value, dict) else " ".join(str(value).split())
