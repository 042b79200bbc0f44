"""The least alike of the dropped pairs, by which a reader can judge the radius."""

from collections.abc import Sequence
from difflib import SequenceMatcher
from typing import NamedTuple

import numpy as np

from fairselect._report.page.markup import Markup, join, tag
from fairselect._utils.arrays import Array

MOST_PAIRS = 20
_MOST_WORDS = 3000
_WORDS_AROUND_A_CHANGE = 15
_LONGEST_PASSAGE = 400
_ELLIPSIS = "\N{HORIZONTAL ELLIPSIS}"
_STYLE = Markup("""
.pairs td { white-space: normal; overflow-wrap: anywhere; vertical-align: top; width: 46%; }
.pairs td.number { white-space: nowrap; width: 8%; }
.pairs img { max-width: 260px; }
.pairs mark { background: var(--asked); color: inherit; }
""")


class Pair(NamedTuple):
    """Each side is text, or markup such as a thumbnail with its caption."""

    dropped: str
    keeper: str
    distance: float


def least_alike(distances: Array) -> Array:
    """The places of the pairs to show, the furthest apart first."""
    return np.argsort(-np.asarray(distances), kind="stable")[:MOST_PAIRS]


def dropped_pairs(pairs: Sequence[Pair], n_dropped: int) -> Markup:
    """``pairs`` are those that `least_alike` chose."""
    if not pairs:
        return Markup()
    meaning = "If these say different things, lower --radius."
    if len(pairs) < n_dropped:
        meaning = f"The {len(pairs)} of {n_dropped:,} that are least like their keepers. {meaning}"
    head = tag("tr", tag("th", "dropped"), tag("th", "its keeper"), tag("th", "distance", class_="number"))
    rows = [
        tag("tr", tag("td", pair.dropped), tag("td", pair.keeper), tag("td", f"{pair.distance:.3g}", class_="number"))
        for pair in pairs
    ]
    table = tag("table", tag("thead", head), tag("tbody", *rows), class_="pairs")
    return join(
        [tag("style", _STYLE), tag("h2", "Dropped as copies"), tag("p", meaning), tag("div", table, class_="scroll")]
    )


def with_changes_marked(text: str, other: str) -> tuple[Markup, Markup]:
    """Both texts, with long passages that they share cut short."""
    words = text.split(), other.split()
    aligner = SequenceMatcher(None, words[0][:_MOST_WORDS], words[1][:_MOST_WORDS])
    sides: tuple[list[str], list[str]] = [], []
    for change, start, stop, other_start, other_stop in aligner.get_opcodes():
        sides[0].append(_passage(words[0][start:stop], change == "equal"))
        sides[1].append(_passage(words[1][other_start:other_stop], change == "equal"))
    for side, own in zip(sides, words, strict=True):
        if len(own) > _MOST_WORDS:
            side.append(_ELLIPSIS)
    return join(sides[0]), join(sides[1])


def _passage(words: list[str], is_shared: bool) -> str:
    if is_shared and len(words) > 2 * _WORDS_AROUND_A_CHANGE:
        words = [*words[:_WORDS_AROUND_A_CHANGE], _ELLIPSIS, *words[-_WORDS_AROUND_A_CHANGE:]]
    text = " ".join(words)
    if len(text) > _LONGEST_PASSAGE:
        text = text[:_LONGEST_PASSAGE] + _ELLIPSIS
    if is_shared or not text:
        return f"{text} "
    return join([tag("mark", text), " "])
